find_path(YUMA_HEADERS agt/agt.h PATH_SUFFIXES yuma)
find_library(YUMA_NCX yumancx)
if(NOT YUMA_HEADERS OR NOT YUMA_NCX)
  message(NOTICE "--yuma is left out: it needs libyuma-dev")
  return()
endif()
find_package(LibXml2 REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(yuma-host MODULE ${sources})
target_include_directories(yuma-host PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(yuma-host SYSTEM PRIVATE ${YUMA_HEADERS}/agt ${YUMA_HEADERS}/ncx
                           ${YUMA_HEADERS}/platform)
target_link_libraries(yuma-host PRIVATE sdk ${YUMA_NCX} LibXml2::LibXml2)
# Under this name it takes the place of netconfd's own library, so that the loader refuses code
# that needs a function which is not here.
target_link_options(yuma-host PRIVATE LINKER:-soname,libyumaagt.so.2)
set_target_properties(yuma-host PROPERTIES PREFIX "" INSTALL_RPATH "$ORIGIN/.."
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/backplane)
install(TARGETS yuma-host DESTINATION lib/backplane COMPONENT yuma)
