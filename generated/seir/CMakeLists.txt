# Written by hamc 0.2.0 from CMakeLists.txt.j2.
cmake_minimum_required(VERSION 3.16...3.31)
project(seir VERSION 1.0 LANGUAGES C)
include(GNUInstallDirs)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" seir_is_top)
option(SEIR_EXAMPLE "Build seir_example" ${seir_is_top})
option(SEIR_NATIVE "Use all of this machine's vector instructions" OFF)
if(seir_is_top AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(seir seir.c)
add_library(seir::seir ALIAS seir)
target_compile_features(seir PRIVATE c_std_99)
set_target_properties(seir PROPERTIES POSITION_INDEPENDENT_CODE ON DEFINE_SYMBOL SEIR_BUILDING)
target_include_directories(seir PUBLIC
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
if(BUILD_SHARED_LIBS)
  target_compile_definitions(seir PUBLIC SEIR_SHARED)
endif()
if(UNIX)
  target_link_libraries(seir PRIVATE -lm)
endif()
if(SEIR_NATIVE)
  target_compile_options(seir PRIVATE -march=native)
endif()

if(SEIR_EXAMPLE)
  add_executable(seir_example example.c)
  target_link_libraries(seir_example PRIVATE seir::seir)
endif()

# The pkg-config file finds the prefix from its own place, so the installation can be moved.
file(RELATIVE_PATH seir_to_include
  "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(seir.pc.in seir.pc @ONLY)
install(TARGETS seir EXPORT seirConfig)
install(EXPORT seirConfig NAMESPACE seir:: DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/seir")
install(FILES seir.h DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES "${PROJECT_BINARY_DIR}/seir.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
