# In a project of your own: add_subdirectory() this folder, and link to {{ libraries.values()|join(" or ") }}.
# On its own: cmake -S . -B ../build && cmake --build ../build && ctest --test-dir ../build
# (CMake leaves sources with a main in its build folder, so keep that out of an Arduino sketch.)

cmake_minimum_required(VERSION 3.13)
project({{ libraries|first }}_export C)

# As a project of its own, it is optimised. Unless it is cross-compiled, it then also builds and
# tests the examples, and uses all the instructions of this machine.
set(on_its_own OFF)
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
  endif()
  if(NOT CMAKE_CROSSCOMPILING)
    set(on_its_own ON)
    enable_testing()
  endif()
endif()
option(DDMINMAX_EXAMPLE "Build the example, which needs printf" ${on_its_own})
option(DDMINMAX_NATIVE "Use all the instructions of the machine that builds" ${on_its_own})

# Some SDKs keep the CPU's flags on a target, and a library that does not link to it loses them.
set(DDMINMAX_SDK "" CACHE STRING "The targets that carry the compiler flags of your SDK")
set(sdk ${DDMINMAX_SDK})
foreach(known zephyr_interface mbed-core-flags)
  if(TARGET ${known})
    list(APPEND sdk ${known})
  endif()
endforeach()

if(DDMINMAX_NATIVE)
  include(CheckCCompilerFlag)
  check_c_compiler_flag(-march=native DDMINMAX_CAN_BE_NATIVE)
endif()

# Add one export's static library, from the sources that follow its two names, and its example.
# -fno-math-errno makes sqrt one instruction, and -ffp-contract=fast allows fused multiply-adds.
function(ddminmax_export name library)
  add_library(${library} STATIC ${ARGN})
  target_include_directories(${library} PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
  target_compile_features(${library} PRIVATE c_std_99)
  target_link_libraries(${library} PRIVATE ${sdk})
  if(TARGET zephyr_generated_headers)
    add_dependencies(${library} zephyr_generated_headers)
  endif()
  if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
    target_compile_options(${library} PRIVATE -Wall -Wextra -fno-math-errno -ffp-contract=fast)
    if(NOT TARGET zephyr_interface)  # Zephyr chooses the C library, and links its maths
      target_link_libraries(${library} PUBLIC -lm)
    endif()
    if(DDMINMAX_NATIVE AND DDMINMAX_CAN_BE_NATIVE)
      target_compile_options(${library} PRIVATE -march=native)
    endif()
  endif()
  if(DDMINMAX_EXAMPLE)
    add_executable(${name}_example example/${name}_example.c)
    string(TOUPPER ${name}_example macro)
    target_compile_definitions(${name}_example PRIVATE ${macro})
    target_link_libraries(${name}_example PRIVATE ${library} ${sdk})
    add_test(NAME ${name}_example COMMAND ${name}_example)
  endif()
endfunction()

{% for name, library in libraries.items() %}
ddminmax_export({{ name }} {{ library }} {{ sources[name]|join(" ") }})
{% endfor %}
