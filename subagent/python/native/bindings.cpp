// backplane._native: the C++ SDK, call for call. _native.pyi has the signatures.

#include <pybind11/stl.h>

#include <cmath>
#include <thread>

#include "backplane/harness.hpp"
#include "subagent/python/native/values.hpp"
#include "subagent/sdk/python_entry.hpp"

namespace backplane::python {
namespace {

namespace py = pybind11;
using namespace sil;
using std::chrono::milliseconds;
using Text = const std::string&;
using Texts = const std::vector<std::string>&;
using Object = const py::object&;

/// A reference that may be copied and dropped without the interpreter's lock.
using Held = std::shared_ptr<py::object>;

Held hold(Object object) {
    return {new py::object(object), [](const py::object* held) {
                const py::gil_scoped_acquire lock;
                delete held;
            }};
}

/// Takes the lock for `work`, and turns a Python exception into the SDK's.
void enter(const std::function<void()>& work) {
    const py::gil_scoped_acquire lock;
    try {
        work();
    } catch (const py::error_already_set& raised) {
        const auto fields =
            py::module_::import("backplane.errors")
                .attr("explain")(raised.value(), raised.trace() ? raised.trace() : py::none())
                .cast<std::vector<std::string>>();
        throw Error(fields.at(0), fields.at(1), fields.at(2), fields.at(3));
    }
}

template <class... Arguments>
std::function<void(Arguments...)> callback(Object function) {
    if (function.is_none()) return nullptr;
    return
        [held = hold(function)](Arguments... arguments) { enter([&] { (*held)(arguments...); }); };
}

template <class Change>
Phases<Change> phases(const std::vector<py::object>& functions) {
    const auto at = [&](std::size_t phase) { return callback<const Change&>(functions.at(phase)); };
    return {at(0), at(1), at(2), at(3)};
}

/// Python can keep a Module past its life, and hand it to other threads.
struct Hosted {
    Module* module;
    std::thread::id thread = std::this_thread::get_id();

    [[nodiscard]] Module& onAnyThread() const {
        if (module == nullptr) throw Error("this SIL code has been stopped");
        return *module;
    }
    Module* operator->() const {
        if (thread != std::this_thread::get_id())
            throw Error(
                "only write, notify, post, log and trigger_replay work on other threads; use post");
        return &onAnyThread();
    }
};

std::function<void(Module&)> initFrom(Object start) {
    return [run = callback<const std::shared_ptr<Hosted>&>(start)](Module& module) {
        const auto hosted = std::make_shared<Hosted>(Hosted{&module});
        // This callback is destroyed with the module, after every cleanup has run.
        const std::shared_ptr<void> sever(nullptr, [hosted](void*) {
            const py::gil_scoped_acquire lock;
            hosted->module = nullptr;
        });
        module.onCleanup([sever] {});
        run(hosted);
    };
}

void load(Text spec, Texts runpath, std::function<void(Module&)>& init) {
    enter([&] {
        init = initFrom(py::module_::import("backplane._hosting").attr("host")(spec, runpath));
    });
}

py::object valueOf(const Data& data) { return fromJson(data.json()); }

py::object keysOf(const Request& request) {
    Json all = Json::array();
    const auto values = request.keyValues();
    for (const auto& key : request.keys())
        all.push_back(Json::array({key.list, key.name, values[all.size()]}));
    return fromJson(all);
}

Json positionOf(const Position& position) {
    return Json::array({int(position.where), position.after.json(), position.moved});
}

void bindRequests(py::module_& native) {
    py::class_<Context>(native, "Context")
        .def_readonly("transaction_id", &Context::transactionId)
        .def_readonly("user", &Context::user)
        .def_readonly("client_address", &Context::clientAddress)
        .def_readonly("target", &Context::target)
        .def_readonly("validate_only", &Context::validateOnly)
        .def_readonly("reverse", &Context::reverse)
        .def_readonly("replay", &Context::replay);
    py::class_<Request>(native, "Request")
        .def("context", &Request::context)
        .def("path", &Request::path)
        .def("schema_path", &Request::schemaPath)
        .def("keys", keysOf)
        .def("slot", [](const Request& request) {
            if (!request.slot().has_value()) request.slot() = hold(py::dict());
            return *std::any_cast<Held>(request.slot());
        });
    py::class_<Edit, Request>(native, "Edit")
        .def("operation", [](const Edit& edit) { return int(edit.operation()); })
        .def("current", [](const Edit& edit) { return valueOf(edit.current()); })
        .def("update", [](const Edit& edit) { return valueOf(edit.update()); })
        .def("written", [](const Edit& edit) { return valueOf(edit.written()); })
        .def("is_default", [](const Edit& edit) { return edit.update().isDefault(); })
        .def("changed", &Edit::changed)
        .def("position", [](const Edit& edit) { return fromJson(positionOf(edit.position())); })
        .def("priority", &Edit::priority)
        .def("added_by_hook", &Edit::addedByHook)
        .def("child_edits", [](const Edit& edit) {
            Json all = Json::array();
            for (const auto& [operation, current, update, position] : edit.childEdits())
                all.push_back(Json::array({(update ? update : current).name(), int(operation),
                                           current.json(), update.json(), positionOf(position)}));
            return fromJson(all);
        });
    py::class_<Get, Request>(native, "Get")
        .def("add", [](const Get& get, Object value) { get.add(toJson(value), Check::Here); })
        .def("wants", &Get::wants)
        .def("set_active_case", &Get::setActiveCase)
        .def("set_origin", &Get::setOrigin)
        .def("matches", [](const Get& get) {
            Json all = Json::object();
            for (const auto& leaf : get.matches()) all[leaf.name()] = leaf.json();
            return fromJson(all);
        });
    py::class_<Call, Request>(native, "Call")
        .def("input", [](const Call& call) { return valueOf(call.input()); })
        .def("reply",
             [](const Call& call, Object output) { call.reply(toJson(output), Check::Here); });
}

using HostedClass = py::class_<Hosted, std::shared_ptr<Hosted>>;

void bindRegistration(HostedClass& module) {
    using Functions = const std::vector<py::object>&;
    module
        .def("on_edit",
             [](const Hosted& m, Text path, Functions functions, int style) {
                 m->onEdit(path, phases<Edit>(functions), EditStyle(style));
             })
        .def("on_change",
             [](const Hosted& m, Texts paths, Functions functions) {
                 m->onChange(paths, phases<std::vector<Edit>>(functions));
             })
        .def("on_get", [](const Hosted& m, Text path,
                          Object function) { m->onGet(path, callback<const Get&>(function)); })
        .def("on_call",
             [](const Hosted& m, Text path, Functions functions) {
                 const auto at = [&](std::size_t step) {
                     return callback<const Call&>(functions.at(step));
                 };
                 m->onRpc(path, {at(0), at(1), at(2)});
             })
        .def("on_hook",
             [](const Hosted& m, std::size_t kind, Text path, Object function, bool subtree) {
                 const std::array kinds{&Module::onSetHook, &Module::onPostSetHook,
                                        &Module::onTransactionHook};
                 std::invoke(kinds.at(kind), m.operator->(), path, callback<const Edit&>(function),
                             subtree ? HookFormat::Subtree : HookFormat::Node);
             })
        .def("on_stage",
             [](const Hosted& m, int stage, Object function) {
                 m->onStage(Stage(stage), callback<const Context&>(function));
             })
        .def("on_stream",
             [](const Hosted& m, Text stream, Object function) {
                 m->onStream(stream, callback<Text, bool>(function));
             })
        .def("on_event",
             [](const Hosted& m, std::size_t kind, Object function) {
                 const std::array kinds{&Module::onReplayBegin, &Module::onReplayEnd,
                                        &Module::onReady, &Module::onCleanup};
                 std::invoke(kinds.at(kind), m.operator->(), callback<>(function));
             })
        .def("declare_stream", [](const Hosted& m, Text stream) { m->declareStream(stream); })
        .def("skip_leafref_validation",
             [](const Hosted& m, Text path) { m->skipLeafrefValidation(path); })
        .def("offer_initial_config", [](const Hosted& m, Object config) {
            m->offerInitialConfig(toJson(config), Check::Here);
        });
}

py::object describe(const Hosted& module, Text path) {
    const auto info = module->schema(path);
    Json extensions = Json::object();
    for (const auto& extension : info.extensions)
        extensions[extension.module + ":" + extension.name] = extension.argument;
    return fromJson(Json::array({info.name, info.module, info.path, info.kind, info.type,
                                 info.config, info.keys, info.children, extensions}));
}

/// Dropping the result does not cancel the timer, as Python code would not expect it to.
py::object controlsOf(const Hosted& module, Handle handle) {
    const std::shared_ptr<Handle> kept(new Handle(std::move(handle)), [](Handle* unused) {
        unused->detach();
        delete unused;
    });
    const auto own = [kept, thread = module.thread]() -> Handle& {
        if (thread != std::this_thread::get_id())
            throw Error("a timer is cancelled or restarted on the sub-agent's thread; use post");
        return *kept;
    };
    return py::make_tuple(py::cpp_function([own] { own().cancel(); }),
                          py::cpp_function([own](double seconds) {
                              return own().restart(milliseconds(std::llround(seconds * 1000)));
                          }));
}

py::object inPython(const Error& error) {
    return py::module_::import("backplane.errors")
        .attr("from_native")(py::bytes(error.what()), error.tag, error.appTag, error.path);
}

void bindServices(HostedClass& module) {
    module
        .def("add_edit",
             [](const Hosted& m, Text path, Object value, Text operation, Text where, Text point,
                bool skip) {
                 m->addEdit(path, toJson(value), {operation, where, point, skip});
             })
        .def("write",
             [](const Hosted& m, Text path, Object value, Text operation, Text where, Text point,
                bool skip, Object done) {
                 const auto tell = [held = hold(done)](const Error* failure) {
                     enter([&] { (*held)(failure != nullptr ? inPython(*failure) : py::none()); });
                 };
                 m.onAnyThread().write(path, toJson(value), {operation, where, point, skip}, tell);
             })
        .def("read_all",
             [](const Hosted& m, Text path, bool proposed) {
                 Json all = Json::array();
                 {
                     auto* reader = m.operator->();
                     const py::gil_scoped_release unlock;
                     for (const auto& node : reader->readAll(
                              path, proposed ? Datastore::Proposed : Datastore::Running))
                         all.push_back(node.json());
                 }
                 return fromJson(all);
             })
        .def("notify",
             [](const Hosted& m, Text path, Object content, Text stream) {
                 const auto json = toJson(content);
                 m.onAnyThread().notify(path, json, stream, Check::Here);
             })
        .def("publish",
             [](const Hosted& m, Text path, Object value) {
                 const auto json = toJson(value);
                 m.onAnyThread().publish(path, json);
             })
        .def("trigger_replay", [](const Hosted& m) { m.onAnyThread().triggerReplay(); })
        .def("post",
             [](const Hosted& m, Object function) { m.onAnyThread().post(callback<>(function)); })
        .def("after",
             [](const Hosted& m, std::int64_t delay, Object function) {
                 return controlsOf(m, m->after(milliseconds(delay), callback<>(function)));
             })
        .def("every",
             [](const Hosted& m, std::int64_t period, Object function) {
                 return controlsOf(m, m->every(milliseconds(period), callback<>(function)));
             })
        .def("watch",
             [](const Hosted& m, int descriptor, Object function) {
                 return controlsOf(m, m->watch(descriptor, callback<>(function)));
             })
        .def("subsystem_id", [](const Hosted& m) { return m.onAnyThread().subsystemId(); })
        .def("schema", describe);
}

void bindHarness(py::module_& native) {
    py::class_<Harness>(native, "Harness")
        .def(py::init([](Texts modules, Texts modpath, Texts scopes, Object code) {
            const HarnessOptions options{modules, modpath, scopes};
            return py::isinstance<py::str>(code)
                       ? std::make_unique<Harness>(options, code.cast<std::string>())
                       : std::make_unique<Harness>(options, initFrom(code));
        }))
        .def("edit",
             [](Harness& h, Text path, Object value, Text operation, Text where, Text point) {
                 h.edit(path, toJson(value), {operation, where, point});
             })
        .def("get", [](Harness& h, Text path) { return fromJson(h.get(path)); })
        .def("call", [](Harness& h, Text path,
                        Object input) { return fromJson(h.call(path, toJson(input))); })
        .def("take_events",
             [](Harness& h) {
                 Json all = Json::array();
                 for (const auto& [path, stream, content] : h.takeEvents())
                     all.push_back(Json::array({path, stream, content}));
                 return fromJson(all);
             })
        .def("set_subscribed", &Harness::setSubscribed)
        .def("restart", &Harness::restart)
        .def("wait", [](Harness& h, std::int64_t time) {
            const py::gil_scoped_release unlock;
            h.wait(milliseconds(time));
        });
}

void raiseInPython(std::exception_ptr thrown) {
    try {
        std::rethrow_exception(std::move(thrown));
    } catch (const Error& error) {
        const auto raised = inPython(error);
        PyErr_SetObject(py::type::of(raised).ptr(), raised.ptr());
    }
}

}  // namespace

PYBIND11_MODULE(_native, native) {
    py::register_local_exception_translator(raiseInPython);
    bindRequests(native);
    HostedClass module(native, "Module");
    bindRegistration(module);
    bindServices(module);
    bindHarness(native);
    native.def("quote", quote);
    native.def("log", [](int level, Text text) { writeLog(LogLevel(level), text); });
    native.attr("loader") = py::capsule(reinterpret_cast<void*>(LoadPython(load)), loaderCapsule);
}

}  // namespace backplane::python
