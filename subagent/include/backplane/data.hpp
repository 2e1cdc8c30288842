#pragma once

#include <charconv>
#include <cstdint>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "backplane/error.hpp"

namespace backplane::model {
class Node;
}

namespace backplane::sil {

/// Data that SIL code hands over, in the form of RFC 7951. Module names may be left out where a
/// name is unambiguous, and 64-bit numbers may be numbers.
using Json = nlohmann::json;

/// Who holds that data against the schema. The server leaves out and logs what does not fit.
/// Checked here, it throws an Error that names the path and the expected type.
enum class Check : std::uint8_t { InServer, Here };

/// A read-only node of YANG data, with defaults filled in, or no node at all. Copies are cheap
/// and keep the data alive. A `path` is relative: "mtu", "ipv4/mtu" or "ietf-ip:ipv4/mtu".
class BACKPLANE_API Data {
public:
    Data() = default;
    explicit Data(std::shared_ptr<const model::Node> node) : node_(std::move(node)) {}

    explicit operator bool() const { return node_ != nullptr; }
    /// These four are empty where there is no node.
    [[nodiscard]] const std::string& name() const;
    [[nodiscard]] const std::string& module() const;
    [[nodiscard]] std::string path() const;
    /// A leaf's value in canonical form. An identity reads "module:name".
    [[nodiscard]] const std::string& text() const;
    /// The same without a copy. It lives as long as this does.
    [[nodiscard]] std::string_view view() const;

    /// The first node at the path, or none. A name that the schema lacks throws an Error.
    [[nodiscard]] Data operator[](std::string_view path) const;
    [[nodiscard]] bool has(std::string_view path) const { return bool((*this)[path]); }
    /// The entries of a list or leaf-list, in order.
    [[nodiscard]] std::vector<Data> all(std::string_view path) const;
    [[nodiscard]] std::vector<Data> children() const;

    /// True if every leaf at or below it has its default value, and it has no entry.
    [[nodiscard]] bool isDefault() const;

    /// This leaf as a string, a bool or a number. Throws an Error if it is none.
    template <class T>
    [[nodiscard]] T as() const {
        if (!node_) throw Error("there is no value to read");
        const auto value = view();
        if constexpr (std::is_same_v<T, bool>) {
            return value != "false";
        } else if constexpr (std::is_arithmetic_v<T>) {
            T number{};
            const auto read = std::from_chars(value.data(), value.data() + value.size(), number);
            if (read.ec == std::errc() && read.ptr == value.data() + value.size()) return number;
            throw Error(path() + " does not fit the type that it is read as");
        } else if constexpr (std::is_same_v<T, std::string>) {
            return T(value);
        } else {
            return T(text());
        }
    }

    template <class T = std::string>
    [[nodiscard]] std::optional<T> find(std::string_view path) const {
        const auto leaf = (*this)[path];
        return leaf ? std::optional<T>(leaf.as<T>()) : std::nullopt;
    }

    /// Throws an Error if the leaf is not there.
    template <class T = std::string>
    [[nodiscard]] T get(std::string_view path) const {
        if (auto value = find<T>(path)) return std::move(*value);
        throw Error(std::string(path) + " has no value");
    }

    /// A leaf's value, or an object of the node's children; null where there is no node.
    [[nodiscard]] Json json() const;
    [[nodiscard]] std::string xml() const;

private:
    std::shared_ptr<const model::Node> node_;
};

}  // namespace backplane::sil
