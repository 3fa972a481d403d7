# Builds readings.c against an installed onewrite.
cmake_minimum_required(VERSION 3.14)
project(readings C)

find_package(onewrite REQUIRED)
add_executable(readings readings.c)
target_link_libraries(readings PRIVATE onewrite::onewrite)
