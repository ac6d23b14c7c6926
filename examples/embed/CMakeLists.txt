cmake_minimum_required(VERSION 3.16...3.31)
project(embed LANGUAGES C CXX)

add_subdirectory(../../generated/sir sir)
add_subdirectory(../../generated/seir seir)

add_executable(from_c two_models.c)
target_link_libraries(from_c PRIVATE sir::sir seir::seir)

find_package(Threads REQUIRED)
add_executable(from_cpp threads.cpp)
target_compile_features(from_cpp PRIVATE cxx_std_11)
target_link_libraries(from_cpp PRIVATE sir::sir Threads::Threads)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  add_executable(from_fortran solve.f90)
  target_link_libraries(from_fortran PRIVATE sir::sir)
endif()
