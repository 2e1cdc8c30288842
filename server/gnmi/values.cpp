#include "server/gnmi/values.hpp"

#include <fmt/core.h>
#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/stubs/strutil.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>

#include "base/escape.hpp"
#include "model/tree/anydata.hpp"

namespace backplane::server::gnmi {
namespace {

using google::protobuf::io::CodedOutputStream;
using model::Node;
using model::ValueKind;
using wire::TypedValue;

constexpr unsigned maxFractionDigits = 18;

enum WireType : std::uint8_t { Varint = 0, Fixed64 = 1, Bytes = 2 };

void appendHead(std::string& out, int number, WireType type, std::uint64_t value) {
    std::array<std::uint8_t, 16> head{};
    auto* end = CodedOutputStream::WriteTagToArray(unsigned(number) << 3U | type, head.data());
    end = type == Fixed64 ? CodedOutputStream::WriteLittleEndian64ToArray(value, end)
                          : CodedOutputStream::WriteVarint64ToArray(value, end);
    out.append(reinterpret_cast<const char*>(head.data()), std::size_t(end - head.data()));
}

template <class Number>
Number numberIn(std::string_view text) {
    Number number{};
    std::from_chars(text.data(), text.data() + text.size(), number);
    return number;
}

/// The built-in type of a value: for a union, of the first member that takes it.
std::string_view typeOf(const model::SchemaNode& leaf, std::string_view value) {
    for (const auto& member : leaf.types) {
        if (leaf.types.size() != 1 && !model::fitsMember(leaf, member, value)) continue;
        return member.target != nullptr ? typeOf(*member.target, value) : member.name;
    }
    return "string";
}

// Section 2.2.3.
void appendScalar(std::string& out, const Node& leaf) {
    const auto text = leaf.value();
    const auto kind = leaf.valueKind();
    if (kind == ValueKind::Boolean || kind == ValueKind::Empty)
        return appendField(out, TypedValue::kBoolValFieldNumber, text != "false" ? 1 : 0);
    const bool isNumber = kind == ValueKind::Number || kind == ValueKind::WideNumber;
    const auto type = typeOf(leaf.schema(), text);
    if (isNumber && text.find('.') != std::string_view::npos)
        return appendHead(out, TypedValue::kDoubleValFieldNumber, Fixed64,
                          std::bit_cast<std::uint64_t>(numberIn<double>(text)));
    if (isNumber && (type.starts_with("int") || text.starts_with('-')))
        return appendField(out, TypedValue::kIntValFieldNumber,
                           std::uint64_t(numberIn<std::int64_t>(text)));
    if (isNumber)
        return appendField(out, TypedValue::kUintValFieldNumber, numberIn<std::uint64_t>(text));
    if (std::string bytes;
        type == "binary" && google::protobuf::Base64Unescape(std::string(text), &bytes))
        return appendField(out, TypedValue::kBytesValFieldNumber, bytes);
    appendField(out, TypedValue::kStringValFieldNumber, text);
}

void appendJson(std::string& out, const Node& node, bool isIetf);

void appendJsonArray(std::string& out, const Node& first, bool isIetf) {
    for (const auto& entry : first.parent()->all(first.schema()))
        appendJson(out += &entry == &first ? '[' : ',', entry, isIetf);
    out += ']';
}

/// Plain JSON has a module's name only where a member needs it, and every number is one.
void appendJson(std::string& out, const Node& node, bool isIetf) {
    const auto& schema = node.schema();
    const auto kind = node.valueKind();
    if (schema.kind == model::Kind::Any && !schema.isPassword()) {
        out += model::anydataAsJson(schema, node.typedValue());
    } else if (schema.isTerminal()) {
        const bool isBare = kind == ValueKind::Number || kind == ValueKind::Boolean ||
                            (kind == ValueKind::WideNumber && !isIetf);
        kind == ValueKind::Empty ? void(out += "[null]")
        : isBare                 ? void(out += node.value())
                                 : base::appendJsonString(out, node.value());
    } else if (isIetf) {
        model::printJsonChildren(out, node, telemetry::asSampled);
    } else {
        out += '{';
        for (const auto run : node.runs()) {
            const auto& child = run.first->schema();
            const bool isPlain = schema.child(nullptr, child.name) == &child;
            out += fmt::format("{}\"{}{}\":", out.back() == '{' ? "" : ",",
                               isPlain ? "" : child.module->name + ":", child.name);
            (child.isMultiple() ? appendJsonArray : appendJson)(out, *run.first, false);
        }
        out += '}';
    }
}

std::string inQuotes(std::string_view text) {
    if (base::findBadCharacter(text) != std::string_view::npos)
        throw base::Error(ErrorTag::InvalidValue, "a value holds a control character");
    std::string out;
    base::appendJsonString(out, text);
    return out;
}

/// The shortest digits that give this number back, with no exponent.
std::string decimalOf(auto number) {
    std::array<char, 400> text{};
    return inQuotes({text.data(), std::to_chars(text.data(), text.data() + text.size(), number,
                                                std::chars_format::fixed)
                                      .ptr});
}

std::string decimalOf(const wire::Decimal64& number) {
    auto digits = std::to_string(number.digits());
    const std::size_t sign = number.digits() < 0 ? 1 : 0;
    const std::size_t fraction = number.precision();
    if (fraction > maxFractionDigits)
        throw base::Error(ErrorTag::InvalidValue, "a decimal has at most 18 digits of fraction");
    digits.insert(sign, fraction + 1 - std::min(fraction + 1, digits.size() - sign), '0');
    return inQuotes(fraction == 0 ? digits : digits.insert(digits.size() - fraction, "."));
}

}  // namespace

void appendField(std::string& out, int number, std::string_view bytes) {
    appendHead(out, number, Bytes, bytes.size());
    out += bytes;
}

void appendField(std::string& out, int number, std::uint64_t value) {
    appendHead(out, number, Varint, value);
}

void requireEncoding(wire::Encoding encoding) {
    if (encoding == wire::JSON || encoding == wire::JSON_IETF || encoding == wire::PROTO) return;
    throw Refusal(Code::Unimplemented,
                  "this encoding is unsupported; use JSON, JSON_IETF or PROTO");
}

void appendValue(std::string& out, const Node& node, bool isAll, wire::Encoding encoding) {
    const auto kind = node.schema().kind;
    if (encoding == wire::PROTO && kind == model::Kind::Leaf) return appendScalar(out, node);
    std::string content;
    if (encoding == wire::PROTO && kind == model::Kind::LeafList) {
        for (const auto& entry : node.parent()->all(node.schema())) {
            std::string element;
            appendScalar(element, entry);
            appendField(content, wire::ScalarArray::kElementFieldNumber, element);
        }
        return appendField(out, TypedValue::kLeaflistValFieldNumber, content);
    }
    const bool isIetf = encoding != wire::JSON;
    (isAll ? appendJsonArray : appendJson)(content, node, isIetf);
    appendField(out, isIetf ? TypedValue::kJsonIetfValFieldNumber : TypedValue::kJsonValFieldNumber,
                content);
}

std::string jsonOf(const TypedValue& value, const model::SchemaNode& node) {
    const bool isEmptyType = node.types.size() == 1 && node.types[0].name == "empty";
    switch (value.value_case()) {
        case TypedValue::kJsonVal:
            return isEmptyType && value.json_val() == "true" ? "[null]" : value.json_val();
        case TypedValue::kJsonIetfVal: return value.json_ietf_val();
        case TypedValue::kStringVal: return inQuotes(value.string_val());
        case TypedValue::kIntVal: return std::to_string(value.int_val());
        case TypedValue::kUintVal: return std::to_string(value.uint_val());
        case TypedValue::kBoolVal:
            return !value.bool_val() ? "false" : isEmptyType ? "[null]" : "true";
        case TypedValue::kDoubleVal: return decimalOf(value.double_val());
        case TypedValue::kFloatVal: return decimalOf(value.float_val());
        case TypedValue::kDecimalVal: return decimalOf(value.decimal_val());
        case TypedValue::kBytesVal: {
            std::string coded;
            google::protobuf::Base64Escape(value.bytes_val(), &coded);
            return inQuotes(coded);
        }
        case TypedValue::kLeaflistVal: {
            std::vector<std::string> items;
            for (const auto& element : value.leaflist_val().element())
                items.push_back(jsonOf(element, node));
            return "[" + base::join(items, ",") + "]";
        }
        case TypedValue::VALUE_NOT_SET:
            throw base::Error(ErrorTag::InvalidValue, "an update needs a val: a scalar, or JSON");
        default:
            throw base::Error(ErrorTag::OperationNotSupported,
                              "this encoding is unsupported; send a scalar, or JSON");
    }
}

}  // namespace backplane::server::gnmi
