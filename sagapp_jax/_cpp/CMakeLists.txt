cmake_minimum_required(VERSION 3.20)
project(sagapp LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)

# Each library is a plain shared object, which sagapp_jax/_system/libraries.py loads with ctypes.
function(sagapp_library name)
  add_library(${name} MODULE ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX "libsagapp_" SUFFIX ".so")
  target_compile_options(${name} PRIVATE -Wall -Wextra)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION sagapp_jax)
endfunction()

add_subdirectory(kernels)
add_subdirectory(reader)
