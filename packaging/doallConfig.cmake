# find_package(doall) gives these targets. Link one to a target of yours to use it.
#
#   doall::plugin    compiles the target's C, C++ and Fortran with the plugin
#   doall::parallel  does the same, and shares loops among threads
#   doall::threads   is doall::parallel with -fopenmp, which also switches on OpenMP pragmas in the source
#   doall::c         the C interface, as a shared library

if(TARGET doall::plugin)
  return()
endif()

get_filename_component(_doall_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_doall_prefix "${_doall_prefix}/../../.." ABSOLUTE)
set(doall_LLVM_PLUGIN "${_doall_prefix}/lib/libdoall_llvm.so")
set(doall_MLIR_PLUGIN "${_doall_prefix}/lib/libdoall_mlir.so")

if(NOT TARGET doall::c)
  add_library(doall::c SHARED IMPORTED)
endif()
set_target_properties(doall::c PROPERTIES
  IMPORTED_LOCATION "${_doall_prefix}/lib/libdoall_c.so"
  IMPORTED_NO_SONAME TRUE
  INTERFACE_INCLUDE_DIRECTORIES "${_doall_prefix}/include")

# The C interface suits any compiler, and the plugin only those of its own LLVM. A language with another compiler is
# built without the plugin, and it is an error if that leaves none.
set(_doall_languages "")
foreach(_doall_language C CXX Fortran)
  if(CMAKE_${_doall_language}_COMPILER_ID MATCHES "^(Clang|LLVMFlang)$"
     AND CMAKE_${_doall_language}_COMPILER_VERSION MATCHES "^22\\.")
    list(APPEND _doall_languages ${_doall_language})
  elseif(CMAKE_${_doall_language}_COMPILER_LOADED AND NOT doall_FIND_QUIETLY)
    message(STATUS "doall: the ${_doall_language} compiler is not of LLVM 22, so it cannot load the plugin")
  endif()
endforeach()

if(_doall_languages)
  list(JOIN _doall_languages "," _doall_languages)
  set(_doall_suits "$<COMPILE_LANGUAGE:${_doall_languages}>")
  add_library(doall::plugin INTERFACE IMPORTED)
  set_target_properties(doall::plugin PROPERTIES
    INTERFACE_COMPILE_OPTIONS "$<${_doall_suits}:-fpass-plugin=${doall_LLVM_PLUGIN}>")
  # CMake links in a command of its own, where -fopenmp only adds the library. Another compiler would add its own.
  set(_doall_links "$<LINK_LANGUAGE:${_doall_languages}>")
  add_library(doall::parallel INTERFACE IMPORTED)
  set_target_properties(doall::parallel PROPERTIES
    INTERFACE_LINK_LIBRARIES "doall::plugin;$<$<NOT:${_doall_links}>:omp>"
    INTERFACE_COMPILE_OPTIONS "$<${_doall_suits}:SHELL:-mllvm -doall-parallel>"
    INTERFACE_LINK_OPTIONS "$<${_doall_links}:-fopenmp=libomp>")
  add_library(doall::threads INTERFACE IMPORTED)
  set_target_properties(doall::threads PROPERTIES
    INTERFACE_LINK_LIBRARIES doall::plugin
    INTERFACE_COMPILE_OPTIONS "$<${_doall_suits}:SHELL:-mllvm -doall-parallel -fopenmp>"
    INTERFACE_LINK_OPTIONS -fopenmp
    DEPRECATION "It also switches on OpenMP pragmas in the source. Link doall::parallel for doall's threads alone.")
elseif(NOT DEFINED doall_FIND_REQUIRED_c)
  set(doall_FOUND FALSE)
  string(CONCAT doall_NOT_FOUND_MESSAGE
    "The plugin needs a compiler of LLVM 22. Configure a new build directory with CC=clang-22, CXX=clang++-22 or "
    "FC=flang-22. For the C interface alone, use find_package(doall COMPONENTS c).")
endif()

unset(_doall_languages)
unset(_doall_links)
unset(_doall_prefix)
unset(_doall_suits)
