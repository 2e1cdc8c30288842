#include "model/schema/value.hpp"

#include <fmt/core.h>
#include <libyang/libyang.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <span>
#include <vector>

#include "base/error.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/schema/libyang.hpp"
#include "model/schema/qualified_text.hpp"
#include "model/schema/schema.hpp"

namespace backplane::model {
namespace {

using base::Error;

constexpr int maxRereads = 4;
constexpr auto markNames =
    std::to_array<std::pair<Syntax, std::string_view>>({{Syntax::String, "string"},
                                                        {Syntax::Number, "number"},
                                                        {Syntax::Boolean, "boolean"},
                                                        {Syntax::Empty, "empty"}});

/// The prefixes in scope at an XML element, as the sized array that libyang takes.
class PrefixTable {
public:
    PrefixTable(const SchemaNode& leaf, const Element& source, std::string_view text) {
        const auto& schema = *leaf.module->schema;
        entries_.push_back({});  // libyang keeps an array's length just before its first item.
        const auto* unprefixed = schema.moduleByNamespace(source.resolve("").value_or(""));
        entries_.push_back({nullptr, (unprefixed != nullptr ? unprefixed : leaf.module)->compiled});
        for (const auto& declared : Chain<Namespace>{source.scope()}) {
            const auto* module = schema.moduleByNamespace(declared.uri);
            if (module == nullptr || declared.prefix.empty()) continue;
            if (source.resolve(declared.prefix) != declared.uri) continue;
            if (text.find(declared.prefix) == std::string_view::npos) continue;
            // libxml2's names end in a NUL.
            entries_.push_back({const_cast<char*>(declared.prefix.data()), module->compiled});
        }
        const LY_ARRAY_COUNT_TYPE count = entries_.size() - 1;
        std::memcpy(static_cast<char*>(data()) - sizeof count, &count, sizeof count);
    }

    void* data() { return &entries_[1]; }

private:
    std::vector<lysc_prefix> entries_;
};

/// One attempt to store text in a libyang type.
class Stored {
public:
    Stored(const SchemaNode& leaf, const lysc_type* type, std::string_view text,
           std::uint32_t hints = LYD_HINT_DATA, void* prefixes = nullptr)
        : context_(leaf.compiled->module->ctx), type_(type) {
        const auto result =
            type->plugin->store(context_, type, text.empty() ? "" : text.data(), text.size(), 0,
                                prefixes != nullptr ? LY_VALUE_SCHEMA_RESOLVED : LY_VALUE_JSON,
                                prefixes, hints, leaf.compiled, &value_, nullptr, &error_);
        ok_ = result == LY_SUCCESS || result == LY_EINCOMPLETE;
    }
    Stored(const Stored&) = delete;
    Stored& operator=(const Stored&) = delete;
    ~Stored() {
        if (ok_) type_->plugin->free(context_, &value_);
        ly_err_free(error_);
    }

    explicit operator bool() const { return ok_; }

    /// The value itself, or the member that a union chose.
    [[nodiscard]] const lyd_value& resolved() const {
        const auto* value = &value_;
        while (value->realtype->basetype == LY_TYPE_UNION) value = &value->subvalue->value;
        return *value;
    }

    [[nodiscard]] bool isPlainString() const {
        return resolved().realtype->plugin->store == lyplg_type_store_string;
    }

    [[nodiscard]] std::string print(LY_VALUE_FORMAT format, void* prefixes = nullptr) const {
        ly_bool dynamic = 0;
        const auto* text = static_cast<const char*>(resolved().realtype->plugin->print(
            context_, &resolved(), format, prefixes, &dynamic, nullptr));
        std::string copy = text != nullptr ? text : "";
        if (dynamic != 0) std::free(const_cast<char*>(text));
        return copy;
    }

    [[nodiscard]] Value value(std::string_view text) const {
        const auto& type = *resolved().realtype;
        // libyang would move a date into this host's time zone.
        if (isPlainString() || std::strstr(type.plugin->id, "date-and-time") != nullptr) {
            return {std::string(text)};
        }
        return {print(LY_VALUE_JSON), kindOf(type)};
    }

    [[nodiscard]] Error error(std::string_view text) const {
        const bool known = error_ != nullptr && error_->msg != nullptr;
        Error error(ErrorTag::InvalidValue,
                    known ? std::string(error_->msg).substr(0, 1000)
                          : fmt::format("invalid value {}", base::inQuotes(text)));
        if (error_ != nullptr && error_->apptag != nullptr) error.appTag = error_->apptag;
        return error;
    }

private:
    const ly_ctx* context_;
    const lysc_type* type_;
    lyd_value value_{};
    ly_err_item* error_ = nullptr;
    bool ok_ = false;
};

const lysc_type* typeOf(const SchemaNode& leaf) {
    return reinterpret_cast<const lysc_node_leaf*>(leaf.compiled)->type;
}

std::uint32_t hintsFor(Syntax syntax) {
    switch (syntax) {
        case Syntax::String: return LYD_VALHINT_STRING | LYD_VALHINT_NUM64;
        case Syntax::Number: return LYD_VALHINT_DECNUM;
        case Syntax::Boolean: return LYD_VALHINT_BOOLEAN;
        case Syntax::Null:
        case Syntax::Empty: return LYD_VALHINT_EMPTY;
        default: return LYD_HINT_DATA;
    }
}

/// `written` is the type of JSON that the text has, or Xml for none.
Value readAs(const SchemaNode& leaf, std::string_view text, const Element* source, Syntax written) {
    const auto syntax = source != nullptr ? source->syntax() : Syntax::String;
    const auto* type = typeOf(leaf);
    std::optional<PrefixTable> table;
    if (leaf.usesPrefixes && syntax == Syntax::Xml) table.emplace(leaf, *source, text);
    void* prefixes = table ? table->data() : nullptr;
    const Stored exact(leaf, type, text, hintsFor(written), prefixes);
    if (leaf.notation == &qualifiedText)
        return exact ? qualifiedText.read(leaf, text, source) : throw exact.error(text);
    if (exact) return exact.value(text);
    if (syntax == Syntax::Null || syntax == Syntax::Empty)
        throw Error(ErrorTag::InvalidValue,
                    "null is only for the type empty; leave the member out");

    // What people send besides: padding around a value that is not a string, a number in
    // quotes or a wide one without, and a module's name in place of a declared prefix.
    const auto bare = base::trim(text);
    for (void* scope : {prefixes, static_cast<void*>(nullptr)}) {
        const Stored lenient(leaf, type, bare, LYD_HINT_DATA, scope);
        if (lenient && !lenient.isPlainString()) return lenient.value(bare);
    }
    if (leaf.notation != nullptr) return leaf.notation->read(leaf, bare, source);
    throw exact.error(text);
}

/// What the value becomes on its way through XML, with a mark of that type or with none.
Value readBack(const SchemaNode& leaf, const Value& value, Syntax mark) {
    if (!hasPrefixes(value.kind)) {
        const Element bare;
        return readAs(leaf, value.text, &bare, mark);
    }
    const auto written = withXmlPrefixes(leaf, value.text, value.kind);
    std::string xml = "<v";
    base::appendXmlAttribute(xml, "xmlns", leaf.module->ns);
    const auto document = Document::fromXmlFragment(xml + written.declarations + "/>");
    return readAs(leaf, written.text, document.root().first, mark);
}

/// An earlier member of a union may take the canonical text for its own, and write it differently.
/// The value that is accepted is the one that then stays.
Value stabilized(const SchemaNode& leaf, std::string_view text, Value value) {
    for (int round = 0; round < maxRereads; ++round) {
        const auto syntax = syntaxOf(value.kind);
        auto again = readBack(leaf, value, Syntax::Xml);
        if (again.text == value.text && syntaxOf(again.kind) == syntax) return value;
        // A path has only the text of a key, so that must name the entry.
        if (!leaf.isKey || again.text == value.text) again = readBack(leaf, value, syntax);
        if (again.text == value.text) return {std::move(value.text), value.kind, true};
        if (value.kind == ValueKind::String && value.text == text) {
            throw Error(ErrorTag::InvalidValue,
                        fmt::format("the string {} cannot be kept: an earlier type of the union "
                                    "reads it as {}",
                                    base::inQuotes(text), again.text));
        }
        value = std::move(again);
    }
    throw Error(
        ErrorTag::InvalidValue,
        fmt::format("{} cannot be kept: it changes each time it is read", base::inQuotes(text)));
}

}  // namespace

ValueKind kindOf(const lysc_type& type) {
    switch (type.basetype) {
        case LY_TYPE_INT8:
        case LY_TYPE_INT16:
        case LY_TYPE_INT32:
        case LY_TYPE_UINT8:
        case LY_TYPE_UINT16:
        case LY_TYPE_UINT32: return ValueKind::Number;
        case LY_TYPE_INT64:
        case LY_TYPE_UINT64:
        case LY_TYPE_DEC64: return ValueKind::WideNumber;
        case LY_TYPE_BOOL: return ValueKind::Boolean;
        case LY_TYPE_EMPTY: return ValueKind::Empty;
        case LY_TYPE_IDENT: return ValueKind::Identity;
        case LY_TYPE_INST: return ValueKind::Path;
        default:
            return std::strstr(type.plugin->id, "xpath") != nullptr ||
                           std::strstr(type.plugin->id, "node-instance") != nullptr
                       ? ValueKind::Path
                       : ValueKind::String;
    }
}

Value parseValue(const SchemaNode& leaf, std::string_view text, const Element* source) {
    const auto syntax = source != nullptr ? source->syntax() : Syntax::String;
    if (syntax != Syntax::Xml && base::findBadCharacter(text) != std::string_view::npos) {
        throw Error(ErrorTag::InvalidValue, "the value holds a control character or is not UTF-8");
    }
    if (leaf.anyString && (syntax == Syntax::Xml || syntax == Syntax::String)) {
        return {std::string(text)};
    }
    auto value = readAs(leaf, text, source, source != nullptr ? syntax : Syntax::Xml);
    const bool isAsStored = syntax == Syntax::Xml && value.text == text;
    if (value.kind != ValueKind::Path && (isAsStored || !leaf.isUnion)) return value;
    return stabilized(leaf, text, std::move(value));
}

Value parseValue(const SchemaNode& leaf, const Element& element) {
    const auto mark =
        leaf.isUnion && !element.isJson() ? element.attribute(marksNs, "type") : std::nullopt;
    for (const auto& [syntax, name] : markNames) {
        try {
            if (mark == name)
                return stabilized(leaf, element.text(),
                                  readAs(leaf, element.text(), &element, syntax));
        } catch (const Error&) {
            // The type or the text has changed since it was marked.
            break;
        }
    }
    return parseValue(leaf, element.text(), &element);
}

Syntax syntaxOf(ValueKind kind) {
    return kind == ValueKind::Number    ? Syntax::Number
           : kind == ValueKind::Boolean ? Syntax::Boolean
           : kind == ValueKind::Empty   ? Syntax::Empty
                                        : Syntax::String;
}

std::string typeMark(Syntax syntax) {
    return fmt::format(
        R"( xmlns:backplane-json="{}" backplane-json:type="{}")", marksNs,
        std::ranges::find(markNames, syntax, &std::pair<Syntax, std::string_view>::first)->second);
}

std::optional<Value> tryParseValue(const SchemaNode& leaf, std::string_view text) {
    const Stored stored(leaf, typeOf(leaf), text);
    return stored ? std::optional(stored.value(text)) : std::nullopt;
}

bool isOfBits(const SchemaNode& leaf, std::string_view canonical) {
    if (leaf.types.empty()) return false;
    if (!leaf.isUnion) return realType(*typeOf(leaf)).basetype == LY_TYPE_BITS;
    const Stored stored(leaf, typeOf(leaf), canonical);
    return stored && stored.resolved().realtype->basetype == LY_TYPE_BITS;
}

bool fitsMember(const SchemaNode& leaf, const MemberType& member, std::string_view canonical) {
    return static_cast<bool>(Stored(leaf, member.compiled, canonical));
}

PrefixedValue withXmlPrefixes(const SchemaNode& leaf, const std::string& canonical,
                              ValueKind kind) {
    if (leaf.notation == &qualifiedText) return qualifiedText.write(leaf, canonical);
    PrefixedValue value{canonical, ""};
    if (kind == ValueKind::Identity) {
        const auto colon = canonical.find(':');
        const auto* module =
            leaf.module->schema->module(std::string_view(canonical).substr(0, colon));
        if (module == nullptr) return value;
        value.text.replace(0, colon, module->prefix);
        base::appendXmlAttribute(value.declarations, "xmlns:" + module->prefix, module->ns);
    } else if (const Stored stored(leaf, typeOf(leaf), canonical); stored) {
        ly_set used{};
        value.text = stored.print(LY_VALUE_XML, &used);
        std::vector<std::string_view> declared;
        for (const void* item : std::span(used.objs, used.count)) {
            const auto* module = static_cast<const lys_module*>(item);
            if (std::ranges::count(declared, module->prefix) != 0 ||
                isReservedPrefix(module->prefix)) {
                // Only the modules' names can tell them apart.
                value = {canonical, ""};
                break;
            }
            declared.emplace_back(module->prefix);
            base::appendXmlAttribute(value.declarations, fmt::format("xmlns:{}", module->prefix),
                                     module->ns);
        }
        ly_set_erase(&used, nullptr);
    } else if (leaf.notation != nullptr) {
        return leaf.notation->write(leaf, canonical);
    }
    return value;
}

}  // namespace backplane::model
