cmake_minimum_required(VERSION 3.18)
project(gpucomp LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(GPUCOMP_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

function(configure target)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wno-unknown-pragmas)
  if(GPUCOMP_SANITIZE)
    target_compile_options(${target} PRIVATE -O1 -g -fsanitize=address,undefined
                                             -fno-sanitize-recover=all)
    target_link_options(${target} PRIVATE -fsanitize=address,undefined)
  endif()
endfunction()

# Two modules need the outer code, which is compiled once.
file(GLOB outer_sources CONFIGURE_DEPENDS kernels/outer/*.cpp)
list(FILTER outer_sources EXCLUDE REGEX "/module\\.cpp$")
add_library(outer_code STATIC ${outer_sources})
set_target_properties(outer_code PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
configure(outer_code)

# Each folder with a module.cpp is one extension module, so a command loads only what it runs.
file(GLOB bindings CONFIGURE_DEPENDS kernels/*/module.cpp)
foreach(binding IN LISTS bindings)
  get_filename_component(folder ${binding} DIRECTORY)
  get_filename_component(name ${folder} NAME)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  list(REMOVE_ITEM sources ${outer_sources})
  nanobind_add_module(${name} NOMINSIZE NB_DOMAIN gpucomp ${sources})
  configure(${name})
  install(TARGETS ${name} LIBRARY DESTINATION gpucomp/_native)
endforeach()
target_link_libraries(outer PRIVATE outer_code)
target_link_libraries(store PRIVATE outer_code)

# The cuda back end compiles these on the user's machine.
install(DIRECTORY kernels/ DESTINATION gpucomp/_kernels FILES_MATCHING REGEX "\\.cuh?$")
