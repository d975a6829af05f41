// Handlers for rows that are taken in blocks.
#include "bind_blocks.h"

#include "bind_passes.h"
#include "bind_sweeps.h"
#include "block_sweeps.h"

namespace sagapp {

struct StoredFullPassHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [blocks, samples, budget] = ReadStored<T>(call);
    FullPass<Loss>(blocks, samples, ReadPassPlan<T>(call, blocks),
                   AffordableLanes(blocks, call.threads, budget));
    blocks.CheckUnchanged();
  }
};

struct StoredMeanConjugateHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [blocks, samples, budget] = ReadStored<T>(call);
    AnswerMeanConjugate<Loss>(call, blocks.n, samples);
  }
};

struct StoredColumnProfileHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [blocks, samples, budget] = ReadStored<T>(call);
    ColumnProfile(blocks, samples.weights, ReadProfilePlan<T>(call, blocks.d),
                  AffordableLanes(blocks, call.threads, budget));
  }
};

struct StoredSweepsHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [blocks, samples, budget] = ReadStored<T>(call);
    SweepBlocks<Loss>(blocks, samples, ReadSweepPlan<T>(call, blocks, 1), call.threads, budget);
  }
};

struct BlockSweepsHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const SweepPlan<T> plan = ReadSweepPlan<T>(call, rows, 1);
    SweepBlocks<Loss>(Blocks<T>(rows), samples, plan, call.threads, SIZE_MAX);
  }
};

}  // namespace sagapp

SAGAPP_HANDLER(sagapp_stored_full_pass, sagapp::StoredFullPassHandler);
SAGAPP_HANDLER(sagapp_stored_mean_conjugate, sagapp::StoredMeanConjugateHandler);
SAGAPP_HANDLER(sagapp_stored_column_profile, sagapp::StoredColumnProfileHandler);
SAGAPP_HANDLER(sagapp_stored_sweeps, sagapp::StoredSweepsHandler);
SAGAPP_HANDLER(sagapp_block_sweeps, sagapp::BlockSweepsHandler);
