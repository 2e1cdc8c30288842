# A Debian package for each component, so that a line card installs only the sub-agent.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME backplane)
set(CPACK_PACKAGE_CONTACT "The Backplane project")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR}/packages)
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ
    GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${PROJECT_BINARY_DIR}/lib)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(agent "backplane-agent (= ${PROJECT_VERSION})")
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The server, which speaks NETCONF and RESTCONF.")
set(CPACK_DEBIAN_SERVER_PACKAGE_DEPENDS "libyuma-base, procps")
set(CPACK_DEBIAN_SERVER_PACKAGE_RECOMMENDS backplane-client)
set(CPACK_DEBIAN_AGENT_DESCRIPTION "The sub-agent, which hosts SIL code on a line card.")
set(CPACK_DEBIAN_CLIENT_DESCRIPTION "The client for operators, and the manual.")
set(CPACK_DEBIAN_DEV_DESCRIPTION "Headers and build files for SIL code in C++.")
set(CPACK_DEBIAN_DEV_PACKAGE_DEPENDS "${agent}, libyuma-base, nlohmann-json3-dev")
set(CPACK_DEBIAN_PYTHON_DESCRIPTION "SIL code in Python, also in PY-SIL and Jetconf style.")
set(CPACK_DEBIAN_PYTHON_PACKAGE_DEPENDS "${agent}, python3")
set(CPACK_DEBIAN_PYTHON_PACKAGE_RECOMMENDS "libyuma-base, python3-yaml")
set(CPACK_DEBIAN_YUMA_DESCRIPTION "SIL code that was written for Yuma's C interface.")
set(CPACK_DEBIAN_YUMA_PACKAGE_DEPENDS "${agent}")

# The maintainer scripts of a daemon, which differ in its program, its units and its config file.
function(backplane_maintainer_scripts component program units config)
  set(folder ${PROJECT_BINARY_DIR}/debian/${program})
  foreach(script postinst prerm)
    configure_file(deploy/debian/${script} ${folder}/${script} @ONLY)
  endforeach()
  set(CPACK_DEBIAN_${component}_PACKAGE_CONTROL_EXTRA ${folder}/postinst ${folder}/prerm
      PARENT_SCOPE)
endfunction()

backplane_maintainer_scripts(SERVER backplaned backplaned.service backplaned.conf)
backplane_maintainer_scripts(AGENT backplane-agent "backplane-agent@*.service" agent.conf)

include(CPack)
