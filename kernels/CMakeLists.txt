cmake_minimum_required(VERSION 3.18...3.31)
project(gpumvq LANGUAGES NONE)

set(GPUMVQ_SANITIZE "" CACHE STRING "Value for -fsanitize, such as address,undefined")

# The package works without the extension, so a missing tool is noted for `gpumvq doctor`.
macro(skip_extension reason)
  message(WARNING "gpumvq is installed without its native back end: ${reason}")
  file(WRITE "${CMAKE_BINARY_DIR}/native_skipped.txt" "${reason}")
  install(FILES "${CMAKE_BINARY_DIR}/native_skipped.txt" DESTINATION gpumvq)
  return()
endmacro()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  skip_extension("no working C++ compiler was found at install time")
endif()
enable_language(CXX)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  skip_extension("it needs GCC or Clang, and the compiler was ${CMAKE_CXX_COMPILER_ID}")
endif()

find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python_Development.Module_FOUND)
  skip_extension("Python's C headers were not found at install time")
endif()
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_native NOMINSIZE NOSTRIP
  cpu/pixel_bindings.cpp search/bindings.cpp cpu/palette_bindings.cpp codecs/bindings.cpp
  lanes/avx512.cpp lanes/avx2.cpp lanes/baseline.cpp cpu/group.cpp score/bindings.cpp
  module.cpp)
# Parsing nanobind's headers is a quarter of a binding's time, so they are compiled in two groups.
set_target_properties(_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(cpu/pixel_bindings.cpp cpu/palette_bindings.cpp module.cpp
  PROPERTIES UNITY_GROUP pixels)
set_source_files_properties(search/bindings.cpp codecs/bindings.cpp score/bindings.cpp
  PROPERTIES UNITY_GROUP files)
if(TARGET nanobind-static)
  # As one file, nanobind's own sources compile in a third of the time.
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(nanobind-static PRIVATE -O1)
endif()
target_include_directories(_native PRIVATE .)
target_compile_features(_native PRIVATE cxx_std_17)
target_compile_definitions(_native PRIVATE GPUMVQ_VECTOR_CHANNELS)
# A fused multiply and add rounds otherwise, and a score must not depend on the processor.
target_compile_options(_native PRIVATE
  -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -Wall -Wextra)
target_link_libraries(_native PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC cannot align the stack for wide vectors on Windows, and would fault on them.
  target_compile_options(_native PRIVATE -Wa,-muse-unaligned-vector-move)
  target_link_options(_native PRIVATE -static)
endif()
if(GPUMVQ_SANITIZE)
  target_compile_options(_native PRIVATE -O1 -g1 -fsanitize=${GPUMVQ_SANITIZE} -fno-sanitize-recover=all)
  target_link_options(_native PRIVATE -fsanitize=${GPUMVQ_SANITIZE})
endif()
install(TARGETS _native LIBRARY DESTINATION gpumvq)
