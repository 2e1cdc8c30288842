# Builds lib<name>.so into build/lib/sil/.
function(backplane_sil name)
  add_library(${name} MODULE ${ARGN})
  target_link_libraries(${name} PRIVATE Backplane::sdk)
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/sil)
endfunction()

backplane_sil(chassis chassis/chassis.cpp)
backplane_sil(toaster toaster/toaster.cpp)
backplane_sil(hooks hooks/hooks.cpp)

pkg_check_modules(MNL IMPORTED_TARGET libmnl)
if(MNL_FOUND)
  backplane_sil(linux-interfaces linux-interfaces/interfaces.cpp linux-interfaces/netlink.cpp)
  target_link_libraries(linux-interfaces PRIVATE PkgConfig::MNL)
endif()

add_executable(embedded-example embedded/embedded.cpp)
target_link_libraries(embedded-example PRIVATE Backplane::sdk)
