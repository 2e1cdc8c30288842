// Starts the interpreter inside a sub-agent.

#include <Python.h>

#include <cstdlib>

#include "subagent/sdk/python_entry.hpp"

namespace backplane::sil {
namespace {

/// Finalizing would wait for every thread of the hosted code. Holding the lock stops them instead.
void leave() {
    PyGILState_Ensure();
    PyRun_SimpleString("import atexit; atexit._run_exitfuncs()");
}

void startInterpreter() {
    PyPreConfig early;
    PyPreConfig_InitPythonConfig(&early);
    early.configure_locale = 0;
    early.utf8_mode = 1;
    auto status = Py_PreInitialize(&early);
    PyConfig config;
    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = 0;
    config.configure_c_stdio = 0;
    config.buffered_stdio = 0;
    if (PyStatus_Exception(status) == 0)
        status = PyConfig_SetBytesString(&config, &config.executable, PYTHON_PROGRAM);
    if (PyStatus_Exception(status) == 0) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status) != 0)
        throw Error(std::string("Python does not start: ") + status.err_msg);
    PyEval_SaveThread();
    std::atexit(leave);
}

}  // namespace

extern "C" BACKPLANE_API LoadPython backplaneStartPython(const char* packages) {
    if (Py_IsInitialized() == 0) startInterpreter();
    const auto lock = PyGILState_Ensure();
    auto* path = PySys_GetObject("path");
    auto* folder = PyUnicode_DecodeFSDefault(packages);
    if (PySequence_Contains(path, folder) == 0) PyList_Insert(path, 0, folder);
    Py_DECREF(folder);
    void* loader = PyCapsule_Import(loaderCapsule, 0);
    if (loader == nullptr) PyErr_Print();
    PyGILState_Release(lock);
    if (loader == nullptr)
        throw Error(std::string("the Python SDK in ") + packages + " does not load");
    return reinterpret_cast<LoadPython>(loader);
}

}  // namespace backplane::sil
