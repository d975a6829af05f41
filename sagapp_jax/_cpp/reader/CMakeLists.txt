sagapp_library(reader binding.cc parser.cc)
