if(NOT Python3_EXECUTABLE AND EXISTS /usr/bin/python3)
  set(Python3_EXECUTABLE /usr/bin/python3)
endif()
find_package(Python3 3.9 QUIET COMPONENTS Interpreter Development)
find_path(PYBIND11_HEADERS pybind11/pybind11.h)
if(NOT Python3_FOUND OR NOT PYBIND11_HEADERS)
  message(NOTICE "The Python SDK is left out: it needs python3-dev and pybind11-dev")
  return()
endif()

set(packages ${PROJECT_BINARY_DIR}/lib/python3/dist-packages)

# What `import backplane` loads, in a sub-agent or in a test.
Python3_add_library(_native MODULE WITH_SOABI native/bindings.cpp native/values.cpp)
target_include_directories(_native PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(_native SYSTEM PRIVATE ${PYBIND11_HEADERS})
target_link_libraries(_native PRIVATE sdk)
set_target_properties(_native PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${packages}/backplane
                      INSTALL_RPATH "$ORIGIN/../../..")

# What --python loads. Only this links the interpreter.
add_library(python-host MODULE native/host.cpp)
target_include_directories(python-host PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(python-host PRIVATE PYTHON_PROGRAM="${Python3_EXECUTABLE}")
target_link_libraries(python-host PRIVATE sdk Python3::Python)
set_target_properties(python-host PROPERTIES PREFIX "" INSTALL_RPATH "$ORIGIN/.."
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/backplane)

file(GLOB_RECURSE files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.py *.pyi py.typed)
foreach(file IN LISTS files)
  cmake_path(GET file PARENT_PATH folder)
  file(MAKE_DIRECTORY ${packages}/${folder})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${file} ${packages}/${file} SYMBOLIC)
  install(FILES ${file} DESTINATION lib/python3/dist-packages/${folder} COMPONENT python)
endforeach()
install(TARGETS _native DESTINATION lib/python3/dist-packages/backplane COMPONENT python)
install(TARGETS python-host DESTINATION lib/backplane COMPONENT python)
