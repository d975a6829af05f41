find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE JAXLIB_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

# The slowest to compile come first.
sagapp_library(kernels bind_steps.cc bind_blocks.cc bind_classes.cc bind_sweeps.cc
               bind_model_step.cc bind_passes.cc bind_newton.cc bind_ingest.cc)
target_include_directories(kernels SYSTEM PRIVATE "${JAXLIB_DIR}/include")
# These let loops vectorise, and keep IEEE results for NaN and infinity.
target_compile_options(kernels PRIVATE -fno-math-errno -fno-trapping-math -fopenmp-simd)
