cmake_minimum_required(VERSION 3.18)
project(outside C)

find_package(doall 0.1 REQUIRED ${PARTS})

add_executable(wavefront ../wavefront.c)
target_link_libraries(wavefront PRIVATE doall::c)

if(NOT PARTS)
  add_executable(alone ../program.c)
  target_link_libraries(alone PRIVATE doall::plugin)

  add_executable(threaded ../program.c)
  target_link_libraries(threaded PRIVATE doall::threads)
  target_compile_options(threaded PRIVATE "SHELL:-mllvm -doall-force=0")

  add_executable(parallel ../pragma.c)
  target_link_libraries(parallel PRIVATE doall::parallel)
endif()
