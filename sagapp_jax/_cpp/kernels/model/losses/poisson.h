// Half the Poisson deviance.
#pragma once

#include "model/losses/tweedie.h"

namespace sagapp {

using Poisson = Deviance<true>;

}  // namespace sagapp
