add_subdirectory(unit)
add_subdirectory(simulation)

# Builds a library for tests alone into build/lib/test/.
function(backplane_test_library name)
  add_library(${name} MODULE ${ARGN})
  target_compile_options(${name} PRIVATE -O0)
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/test)
endfunction()

backplane_test_library(recorder sil/recorder.cpp)
target_link_libraries(recorder PRIVATE Backplane::sdk)
backplane_test_library(duo sil/duo.cpp)
target_link_libraries(duo PRIVATE Backplane::sdk)
foreach(name counters neighbours)
  backplane_test_library(${name} bench/${name}.cpp)
  target_compile_options(${name} PRIVATE -O2)
  target_link_libraries(${name} PRIVATE Backplane::sdk)
endforeach()
add_subdirectory(fuzz)

find_package(SQLite3 REQUIRED)
backplane_test_library(faulty-disk faults/faulty_disk.cpp)
target_link_libraries(faulty-disk PRIVATE SQLite::SQLite3)
# It is preloaded, and so runs before any sanitizer has started.
target_compile_options(faulty-disk PRIVATE -fno-sanitize=all)
target_link_options(faulty-disk PRIVATE -fno-sanitize=all)
