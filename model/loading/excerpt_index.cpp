#include "model/loading/excerpt_index.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "model/loading/excerpt.hpp"
#include "model/loading/libyang_context.hpp"
#include "model/loading/type_plugins.hpp"
#include "model/schema/describe.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

using namespace excerpt;

std::string yangString(std::string_view text) {
    std::string out = "\"";
    for (const char c : text) {
        if (c == '"' || c == '\\' || c == '\n' || c == '\t') out += '\\';
        out += c == '\n' ? 'n' : c == '\t' ? 't' : c;
    }
    return out + '"';
}

std::string decimal(std::int64_t value, unsigned digits) {
    auto text = fmt::format("{:0{}}", value < 0 ? 0 - std::uint64_t(value) : std::uint64_t(value),
                            digits + 1);
    if (digits != 0) text.insert(text.size() - digits, ".");
    return (value < 0 ? "-" : "") + text;
}

std::string restriction(const char* keyword, const std::string& argument, const char* message,
                        const char* more = "") {
    return fmt::format("{} {} {{{}{}}}", keyword, yangString(argument), more,
                       message != nullptr ? "error-message " + yangString(message) + ";" : "");
}

std::string rangeText(const char* keyword, const lysc_range* range, bool isSigned,
                      unsigned digits = 0) {
    if (range == nullptr) return "";
    std::vector<std::string> parts;
    for (const auto& part : items(range->parts)) {
        parts.push_back(isSigned
                            ? decimal(part.min_64, digits) + ".." + decimal(part.max_64, digits)
                            : fmt::format("{}..{}", part.min_u64, part.max_u64));
    }
    return restriction(keyword, base::join(parts, "|"), range->emsg);
}

/// libyang has its own copies of these, which no other text can replace.
bool isKept(const Module& module) { return !ownRevision(module.name).empty(); }

class Indexer {
public:
    explicit Indexer(const Schema& schema) : schema_(schema), plugins_(schema) {}

    std::string run() {
        std::string modules;
        for (const auto& module : schema_.modules()) {
            const auto* file = schema_.sources().file(module.name, module.revision);
            std::string flags;
            if (schema_.sources().choice(module.name) != nullptr ||
                (module.implemented && !isKept(module)))
                flags += implementedFlag;
            if (isKept(module)) flags += keptFlag;
            const auto text = !isKept(module)   ? identities(module)
                              : file != nullptr ? file->text
                                                : "";
            for (const auto& field : {module.name, module.revision, yangString(module.ns),
                                      module.ownPrefix, flags, text})
                appendField(modules, field);
        }
        std::string index;
        appendField(index, modules);
        appendField(index, below(schema_.root(), false));
        return index;
    }

private:
    [[nodiscard]] std::string numberOf(const Module* module) const {
        return std::to_string(module - schema_.modules().data());
    }

    [[nodiscard]] std::string reference(const Module& from, std::string_view module,
                                        std::string_view name) const {
        if (module == from.name) return std::string(name);
        return fmt::format("{}{}:{}", importMark, numberOf(schema_.module(module)), name);
    }

    std::string identities(const Module& module) {
        if (bases_.empty()) {
            for (const auto& any : schema_.modules()) {
                for (const auto& base : items(any.compiled->identities)) {
                    for (const auto* derived : items(base.derived)) bases_.emplace(derived, &base);
                }
            }
        }
        std::string text;
        for (const auto& identity : items(module.compiled->identities)) {
            text += fmt::format("identity {} {{", identity.name);
            if (lys_identity_iffeature_value(&identity) != LY_SUCCESS)
                text += "if-feature \"not excerpt\";";
            for (auto [base, end] = bases_.equal_range(&identity); base != end; ++base)
                text += "base " +
                        reference(module, base->second->module->name, base->second->name) + ";";
            text += "}";
        }
        return text;
    }

    /// The typedef whose name gives a string more rules than its restrictions do.
    std::string stringName(const lysc_type& type, const Module& module) {
        auto origin = plugins_.nameOfOrigin(type);
        // As in: libyang 2 - ipv4-address, version 1
        const auto id = base::split(base::split(orEmpty(type.plugin->id), ',').at(0), ' ').back();
        if (id.starts_with("ipv")) origin = "ietf-inet-types:" + id;
        if (id == "xpath1.0" || id == "date-and-time") origin = "ietf-yang-types:" + id;
        const auto parts = base::split(origin, ':');
        const bool isNamed = !parts.empty() && isKept(*schema_.module(parts[0]));
        needsReal_ |= !isNamed && (!parts.empty() || id != "string");
        return isNamed ? reference(module, parts[0], parts[1]) : "string";
    }

    std::string typeText(const lysc_type& given, const Module& module, bool isInOperation) {
        const auto& type = realType(given);
        std::string name(builtInName(type));
        std::string body;
        switch (type.basetype) {
            case LY_TYPE_STRING:
                name = stringName(type, module);
                body = rangeText("length", as<lysc_type_str>(&type).length, false);
                for (const auto patterns = items(as<lysc_type_str>(&type).patterns);
                     // The first is the typedef's own.
                     const auto* pattern :
                     patterns.subspan(name == "string" || patterns.empty() ? 0 : 1)) {
                    body += restriction("pattern", pattern->expr, pattern->emsg,
                                        pattern->inverted != 0 ? "modifier invert-match;" : "");
                }
                break;
            case LY_TYPE_BINARY:
                body = rangeText("length", as<lysc_type_bin>(&type).length, false);
                break;
            case LY_TYPE_DEC64: {
                const auto& number = as<lysc_type_dec>(&type);
                body = fmt::format("fraction-digits {};", number.fraction_digits) +
                       rangeText("range", number.range, true, number.fraction_digits);
                break;
            }
            case LY_TYPE_ENUM:
                for (const auto& item : items(as<lysc_type_enum>(&type).enums))
                    body += fmt::format("enum {} {{value {};}}", yangString(item.name), item.value);
                break;
            case LY_TYPE_BITS:
                for (const auto& item : items(as<lysc_type_bits>(&type).bits))
                    body += fmt::format("bit {} {{position {};}}", item.name, item.position);
                break;
            case LY_TYPE_IDENT:
                for (const auto* base : items(as<lysc_type_identityref>(&type).bases))
                    body += "base " + reference(module, base->module->name, base->name) + ";";
                break;
            case LY_TYPE_UNION:
                for (const auto* member : items(as<lysc_type_union>(&type).types))
                    body += typeText(*member, module, isInOperation);
                break;
            // The names in an operation's output come too late for its excerpt.
            case LY_TYPE_INST: needsReal_ |= isInOperation; break;
            case LY_TYPE_BOOL:
            case LY_TYPE_EMPTY: break;
            default: body = rangeText("range", as<lysc_type_num>(&type).range, name[0] == 'i');
        }
        return fmt::format("type {} {{{}}}", name, body);
    }

    static std::string statementOf(const SchemaNode& node) {
        auto text = fmt::format("{} {} {{", node.isAnyxml ? "anyxml" : kindName(node), node.name);
        if (node.state && !node.parent->state) text += "config false;";
        if (node.presence) text += "presence p;";
        if (node.userOrdered) text += "ordered-by user;";
        std::vector<std::string> keys;
        keys.reserve(node.keys.size());
        for (const auto* key : node.keys) keys.push_back(key->name);
        return keys.empty() ? text : text + "key " + yangString(base::join(keys, " ")) + ";";
    }

    void appendNode(std::string& out, const SchemaNode& node, std::string_view name,
                    std::string flags, std::string_view statement, std::string_view type,
                    std::string_view children) const {
        if (node.module->name.starts_with("backplane-")) flags += alwaysFlag;
        appendField(out, flags);
        appendField(out, numberOf(node.module));
        for (const auto field : {name, statement, type, children}) appendField(out, field);
    }

    std::string below(const SchemaNode& parent, bool isInOperation) {
        std::string out;
        for (const auto* node : parent.children) {
            if (isKept(*node->module)) continue;
            needsReal_ = node->notation != nullptr || node->isPassword();
            const auto type = node->types.empty()
                                  ? ""
                                  : typeText(*as<lysc_node_leaf>(node->compiled).type,
                                             *node->module, isInOperation);
            const auto flags =
                std::string(needsReal_ ? 1 : 0, needsRealFlag).append(node->isKey ? 1 : 0, keyFlag);
            appendNode(out, *node, node->name, flags, statementOf(*node), type,
                       below(*node, isInOperation));
        }
        for (const auto* node : parent.operations) {
            if (node->kind != Kind::Operation) continue;
            std::string parts;
            for (const auto& [name, part] : {std::pair("input", node), {"output", node->output}}) {
                if (!part->children.empty())
                    appendNode(parts, *node, name, "", name + std::string(" {"), "",
                               below(*part, true));
            }
            appendNode(out, *node, node->name, {wholeFlag}, statementOf(*node), "", parts);
        }
        return out;
    }

    const Schema& schema_;
    TypePlugins plugins_;
    std::multimap<const lysc_ident*, const lysc_ident*> bases_;
    bool needsReal_ = false;
};

}  // namespace

std::string indexOf(const Schema& schema) { return Indexer(schema).run(); }

}  // namespace backplane::model
