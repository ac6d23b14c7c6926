# Written by hamc 0.2.0 from CMakeLists.txt.j2.
cmake_minimum_required(VERSION 3.16...3.31)
project(sir VERSION 1.0 LANGUAGES C)
include(GNUInstallDirs)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" sir_is_top)
option(SIR_EXAMPLE "Build sir_example" ${sir_is_top})
option(SIR_NATIVE "Use all of this machine's vector instructions" OFF)
if(sir_is_top AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(sir sir.c)
add_library(sir::sir ALIAS sir)
target_compile_features(sir PRIVATE c_std_99)
set_target_properties(sir PROPERTIES POSITION_INDEPENDENT_CODE ON DEFINE_SYMBOL SIR_BUILDING)
target_include_directories(sir PUBLIC
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
if(BUILD_SHARED_LIBS)
  target_compile_definitions(sir PUBLIC SIR_SHARED)
endif()
if(UNIX)
  target_link_libraries(sir PRIVATE -lm)
endif()
if(SIR_NATIVE)
  target_compile_options(sir PRIVATE -march=native)
endif()

if(SIR_EXAMPLE)
  add_executable(sir_example example.c)
  target_link_libraries(sir_example PRIVATE sir::sir)
endif()

# The pkg-config file finds the prefix from its own place, so the installation can be moved.
file(RELATIVE_PATH sir_to_include
  "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(sir.pc.in sir.pc @ONLY)
install(TARGETS sir EXPORT sirConfig)
install(EXPORT sirConfig NAMESPACE sir:: DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/sir")
install(FILES sir.h DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES "${PROJECT_BINARY_DIR}/sir.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
