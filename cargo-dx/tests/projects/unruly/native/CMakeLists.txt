cmake_minimum_required(VERSION 3.21)
project(by_cmake C)

find_library(SYSTEM_LIBRARY NAMES z libz.so.1)
if(SYSTEM_LIBRARY)
  message(FATAL_ERROR "the system's ${SYSTEM_LIBRARY} is in sight")
endif()

add_library(by_cmake STATIC stamp.c)
target_compile_definitions(by_cmake PRIVATE NAME=by_cmake)
set_target_properties(by_cmake PROPERTIES POSITION_INDEPENDENT_CODE ON)
