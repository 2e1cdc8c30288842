#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "model/syntax/document.hpp"

namespace backplane::model {

struct SchemaNode;
struct MemberType;

/// What an encoding must know about a value, after any union has been resolved.
enum class ValueKind : std::uint8_t {
    String,
    Number,      ///< An integer of up to 32 bits.
    WideNumber,  ///< A 64-bit integer or decimal64, which JSON writes as a string.
    Boolean,
    Empty,
    Identity,  ///< module:name
    Path,      ///< An instance identifier or XPath expression with module names.
    Json,      ///< The content of anydata that XML cannot hold.
};

/// A value in its canonical form. The value of anydata is its content: as XML, or else as JSON.
struct Value {
    std::string text;
    ValueKind kind = ValueKind::String;
    /// XML alone would give it back changed. In `union { uint8; string; }`, "7" needs a mark.
    bool needsMark = false;
};

/// Of the attributes that mark such values in the store and on the bus. docs/storage.md has them.
constexpr std::string_view marksNs = "urn:backplane:json";

[[nodiscard]] constexpr bool hasPrefixes(ValueKind kind) {
    return kind == ValueKind::Identity || kind == ValueKind::Path;
}

/// How JSON writes a leaf's value of that kind.
[[nodiscard]] Syntax syntaxOf(ValueKind kind);
/// The attribute that gives a union's value, in XML, that type of JSON.
[[nodiscard]] std::string typeMark(Syntax syntax);

/// Checks text against a leaf's type, or throws an invalid-value Error without a path. `source`
/// gives the encoding and the prefixes in scope; module names always work as prefixes.
[[nodiscard]] Value parseValue(const SchemaNode& leaf, std::string_view text,
                               const Element* source = nullptr);
/// The same for the text of an element, which may have a mark.
[[nodiscard]] Value parseValue(const SchemaNode& leaf, const Element& element);
/// The same for text with module names, without leniency, where failure is no error.
[[nodiscard]] std::optional<Value> tryParseValue(const SchemaNode& leaf, std::string_view text);
/// True if the value is of the built-in type bits, also through a union or a leafref.
[[nodiscard]] bool isOfBits(const SchemaNode& leaf, std::string_view canonical);
[[nodiscard]] bool fitsMember(const SchemaNode& leaf, const MemberType& member,
                              std::string_view canonical);

/// YANG 1.1 allows a module these prefixes, but XML does not let them be declared.
[[nodiscard]] inline bool isReservedPrefix(std::string_view prefix) {
    return prefix == "xml" || prefix == "xmlns";
}

/// A value as XML writes it, with the xmlns attributes that its prefixes need.
struct PrefixedValue {
    std::string text;
    std::string declarations;
};

/// Reads and writes the values of a type of which libyang knows only a part.
struct Notation {
    Value (*read)(const SchemaNode& leaf, std::string_view text, const Element* source);
    PrefixedValue (*write)(const SchemaNode& leaf, const std::string& canonical);
};

[[nodiscard]] PrefixedValue withXmlPrefixes(const SchemaNode& leaf, const std::string& canonical,
                                            ValueKind kind);

}  // namespace backplane::model
