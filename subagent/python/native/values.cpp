#include "subagent/python/native/values.hpp"

#include <nlohmann/json.hpp>

namespace backplane::python {
namespace {

namespace py = pybind11;
using sil::Json;

constexpr unsigned maxDepth = 256;

std::string textOf(PyObject* text) {
    Py_ssize_t size = 0;
    const char* bytes = PyUnicode_AsUTF8AndSize(text, &size);
    if (bytes == nullptr) throw py::error_already_set();
    return {bytes, std::size_t(size)};
}

Json numberOf(py::handle number) {
    int overflow = 0;
    const auto small = PyLong_AsLongLongAndOverflow(number.ptr(), &overflow);
    if (overflow != 0) return textOf(py::str(number).ptr());
    return small < 0 ? Json(small) : Json(std::uint64_t(small));
}

}  // namespace

Json toJson(py::handle value, unsigned depth) {
    if (depth > maxDepth)
        throw sil::Error("the data is nested more than " + std::to_string(maxDepth) + " deep");
    auto* object = value.ptr();
    if (PyUnicode_CheckExact(object)) return textOf(object);
    if (PyLong_CheckExact(object)) return numberOf(value);
    if (PyBool_Check(object)) return object == Py_True;
    if (object == Py_None) return nullptr;
    if (PyFloat_CheckExact(object)) return PyFloat_AS_DOUBLE(object);
    if (PyDict_Check(object)) {
        Json::object_t members;
        for (const auto& [name, member] : py::reinterpret_borrow<py::dict>(value)) {
            // Converting a member can run code that changes the dict.
            const auto kept = py::reinterpret_borrow<py::object>(member);
            auto key = textOf(py::str(name).ptr());
            members.emplace(std::move(key), toJson(kept, depth + 1));
        }
        return members;
    }
    if (!PyList_CheckExact(object))
        return toJson(py::module_::import("backplane.values").attr("plain")(value), depth + 1);
    Json::array_t items;
    for (const auto item : value) items.push_back(toJson(item, depth + 1));
    return items;
}

py::object fromJson(const Json& value) {
    if (value.is_string()) return py::str(value.get_ref<const std::string&>());
    if (value.is_boolean()) return py::bool_(value.get<bool>());
    if (value.is_number_float()) return py::float_(value.get<double>());
    if (value.is_number_unsigned()) return py::int_(value.get<std::uint64_t>());
    if (value.is_number()) return py::int_(value.get<std::int64_t>());
    if (value.is_null()) return py::none();
    if (value.is_array()) {
        py::list items;
        for (const auto& item : value) items.append(fromJson(item));
        return items;
    }
    py::dict members;
    for (auto member = value.begin(); member != value.end(); ++member)
        members[py::str(member.key())] = fromJson(*member);
    return members;
}

}  // namespace backplane::python
