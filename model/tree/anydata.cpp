#include "model/tree/anydata.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"

namespace backplane::model {
namespace {

using base::Error;

constexpr unsigned maxDepth = 2000;
constexpr std::string_view unknownModuleNs = "urn:backplane:unknown-module:";
constexpr std::string_view marksModule = "backplane-json";

bool nestsDeeperThan(const Element& element, unsigned levels) {
    for (const auto* first : {element.first, element.tag->annotations}) {
        for (const auto& child : Chain<Element>{first}) {
            if (levels == 0 || nestsDeeperThan(child, levels - 1)) return true;
        }
    }
    return false;
}

void copyContent(std::string& out, const Element& element, const Namespace* known,
                 std::optional<std::string_view> contextNs, const std::set<const Element*>* only);

void copyElement(std::string& out, const Element& element, const Namespace* known,
                 std::optional<std::string_view> contextNs, const std::set<const Element*>* only) {
    out.append("<").append(element.name());
    if (element.ns() != contextNs) base::appendXmlAttribute(out, "xmlns", element.ns());
    // Values may use any prefix in scope, so each that appears below is declared again.
    std::string body;
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        base::appendXmlAttribute(body,
                                 fmt::format("{}{}{}", attribute.prefix,
                                             attribute.prefix.empty() ? "" : ":", attribute.name),
                                 attribute.value);
    }
    body += '>';
    copyContent(body, element, element.scope(), element.ns(), only);
    std::set<std::string_view> declared{""};
    for (const auto* item = element.scope(); item != known && item != nullptr; item = item->next) {
        if (declared.insert(item->prefix).second &&
            body.find(fmt::format("{}:", item->prefix)) != std::string::npos) {
            base::appendXmlAttribute(out, fmt::format("xmlns:{}", item->prefix), item->uri);
        }
    }
    out.append(body).append("</").append(element.name()).append(">");
}

void copyContent(std::string& out, const Element& element, const Namespace* known,
                 std::optional<std::string_view> contextNs, const std::set<const Element*>* only) {
    base::appendXmlText(out, element.text());
    for (const auto& child : element.children()) {
        if (only != nullptr && !only->contains(&child)) continue;
        child.name().empty() ? base::appendXmlText(out, child.text())
                             : copyElement(out, child, known, contextNs, only);
    }
}

void copyJsonString(std::string& out, std::string_view text) {
    if (base::findBadCharacter(text) != std::string_view::npos)
        throw Error(ErrorTag::InvalidValue, "a value holds a control character");
    base::appendJsonString(out, text);
}

void copyJsonMember(std::string& out, const Element& first);

void copyJsonItem(std::string& out, const Element& item) {
    switch (item.syntax()) {
        case Syntax::String: return copyJsonString(out, item.text());
        case Syntax::Null: out += "null"; return;
        case Syntax::Empty: out += "[null]"; return;
        case Syntax::Array:
            return item.first != nullptr ? copyJsonMember(out, *item.first) : void(out += "[]");
        case Syntax::Object: break;
        default: out += item.text(); return;
    }
    out += '{';
    for (const auto* member : {item.first, item.tag->annotations}) {
        for (; member != nullptr; member = member->nextMember()) {
            if (out.back() != '{') out += ',';
            copyJsonString(out, member->tag->isQualified
                                    ? fmt::format("{}:{}", member->ns(), member->name())
                                    : std::string(member->name()));
            copyJsonMember(out += ':', *member);
        }
    }
    out += '}';
}

void copyJsonMember(std::string& out, const Element& first) {
    const auto* end = first.nextMember();
    for (const auto* item = &first; item != end; item = item->next, base::breathe()) {
        if (item->inArray()) out += item == &first ? '[' : ',';
        copyJsonItem(out, *item);
    }
    if (first.inArray()) out += ']';
}

bool isNameOfXml(std::string_view name) {
    return !name.empty() && std::isdigit(static_cast<unsigned char>(name[0])) == 0 &&
           name[0] != '-' && name[0] != '.' && std::ranges::all_of(name, [](char c) {
               return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' || c == '-' ||
                      c == '.';
           });
}

/// False if it is not like data of YANG, and so has no form in XML.
bool jsonAsElements(std::string& out, const Schema& schema, const Element& value,
                    std::optional<std::string_view> context) {
    if (value.syntax() == Syntax::Array) return false;
    base::appendXmlText(out, value.text());
    for (const auto& member : value.children()) {
        if (member.isEmptyArray()) continue;
        if (!isNameOfXml(member.name()) || !isNameOfXml(member.ns())) return false;
        out.append("<").append(member.name());
        if (const auto* module = schema.module(member.ns()); member.ns() != context) {
            base::appendXmlAttribute(
                out, "xmlns",
                module != nullptr ? module->ns : fmt::format("{}{}", unknownModuleNs, member.ns()));
        }
        if (!jsonAsElements(out += '>', schema, member, member.ns())) return false;
        out.append("</").append(member.name()).append(">");
    }
    return true;
}

/// `json` is the text of `value`. It stands for itself where no elements can.
std::string jsonAsXml(const Schema& schema, const Element& value, std::string_view json) {
    std::string out;
    if (!value.inArray() && jsonAsElements(out, schema, value, std::nullopt)) return out;
    out.clear();
    base::appendXmlText(out, json);
    return out;
}

/// The value is the only member of the result's root.
Document parseJson(const SchemaNode& node, std::string_view json) {
    return Document::fromJson(fmt::format(R"({{"{}:_":{}}})", node.module->name, json),
                              {.depth = noLimits.depth, .bytesOfAValue = 0});
}

bool appendTyped(std::string& out, const SchemaNode& leaf, const Element& element) {
    try {
        const auto value = parseValue(leaf, element);
        const auto syntax = syntaxOf(value.kind);
        syntax == Syntax::String ? base::appendJsonString(out, value.text)
                                 : void(out += syntax == Syntax::Empty ? "[null]" : value.text);
        return true;
    } catch (const Error&) {
        return false;
    }
}

/// `known` describes the element, if a loaded module does. Otherwise repeated names become arrays,
/// and every value a string.
void xmlAsJson(std::string& out, const Element& element, const Schema& schema,
               const SchemaNode* known, std::string_view contextNs) {
    if (element.first == nullptr) {
        if (known != nullptr && !known->types.empty() && appendTyped(out, *known, element)) return;
        const bool isObject = known != nullptr && known->types.empty() && element.text().empty();
        return isObject ? void(out += "{}") : base::appendJsonString(out, element.text());
    }
    std::vector<std::vector<const Element*>> groups;
    std::map<std::pair<std::string_view, std::string_view>, std::size_t> indexes;
    for (const auto& child : element.children()) {
        if (child.name().empty()) continue;
        const auto [entry, isNew] = indexes.try_emplace({child.ns(), child.name()}, groups.size());
        (isNew ? groups.emplace_back() : groups[entry->second]).push_back(&child);
    }
    out += '{';
    for (const auto& group : groups) {
        const auto& first = *group[0];
        const auto* module = schema.moduleByNamespace(first.ns());
        const auto* node =
            known != nullptr && module != nullptr ? known->child(module, first.name()) : nullptr;
        const bool isArray = group.size() > 1 || (node != nullptr && node->isMultiple());
        if (&group != groups.data()) out += ',';
        base::appendJsonString(
            out, (module != nullptr && first.ns() != contextNs ? module->name + ":" : "") +
                     std::string(first.name()));
        out += isArray ? ":[" : ":";
        for (const auto* item : group) {
            if (item != &first) out += ',';
            xmlAsJson(out, *item, schema, node, first.ns());
        }
        if (isArray) out += ']';
    }
    out += '}';
}

/// Leaves aside namespaces, which change as modules come and go.
bool looksAlike(const Element* one, const Element* other) {
    for (; one != nullptr && other != nullptr; one = one->next, other = other->next) {
        if (one->name() != other->name() || one->text() != other->text() ||
            !looksAlike(one->first, other->first))
            return false;
    }
    return one == other;
}

Value readWithoutMark(const SchemaNode& node, const Element& element) {
    const auto* end = element.nextMember();
    for (const auto* item = &element; item != end; item = item->next) {
        if (nestsDeeperThan(*item, maxDepth))
            throw Error(ErrorTag::TooBig, fmt::format("anydata nests more than {} deep", maxDepth));
    }
    if (!element.isJson()) return {contentAsXml(element)};
    // RFC 7951 section 5.5. A string is how JSON shows XML that has only text.
    if (!node.isAnyxml && (element.inArray() || (element.syntax() != Syntax::Object &&
                                                 element.syntax() != Syntax::String)))
        throw Error(ErrorTag::InvalidValue, node.name + " is anydata, so it takes an object");
    Value json{"", ValueKind::Json, true};
    copyJsonMember(json.text, element);
    Value xml{jsonAsXml(*node.module->schema, element, json.text)};
    return anydataAsJson(node, xml) == json.text ? xml : json;
}

}  // namespace

Value readAnydata(const SchemaNode& node, const Element& element) {
    auto plain = readWithoutMark(node, element);
    const auto mark = element.isJson() ? element.attribute(marksModule, "xml")
                                       : element.attribute(marksNs, "value");
    if (!mark) return plain;
    // A mark counts only while it agrees with the content, which someone may have edited.
    try {
        auto marked = element.isJson()
                          ? readWithoutMark(node, Document::fromXmlFragment(*mark).root())
                          : readAnydata(node, *mark);
        if (element.isJson())
            return anydataAsJson(node, marked) == anydataAsJson(node, plain) ? marked : plain;
        const auto shown = Document::fromXmlFragment(anydataAsXml(node, marked));
        const bool agrees =
            shown.root().text() == element.text() && looksAlike(shown.root().first, element.first);
        return agrees ? marked : plain;
    } catch (const Error&) {
        return plain;
    }
}

Value readAnydata(const SchemaNode& node, std::string_view json) {
    return readWithoutMark(node, *parseJson(node, json).root().first);
}

std::string anydataAsXml(const SchemaNode& node, const Value& content) {
    if (content.kind != ValueKind::Json) return content.text;
    return jsonAsXml(*node.module->schema, *parseJson(node, content.text).root().first,
                     content.text);
}

std::string anydataAsJson(const SchemaNode& node, const Value& content) {
    if (content.kind == ValueKind::Json) return content.text;
    const auto& schema = *node.module->schema;
    std::string out;
    xmlAsJson(out, Document::fromXmlFragment(content.text).root(), schema, &schema.root(),
              node.module->ns);
    return out;
}

std::string jsonMark(std::string_view json) {
    std::string out;
    base::appendXmlAttribute(out, fmt::format("xmlns:{}", marksModule), marksNs);
    base::appendXmlAttribute(out, fmt::format("{}:value", marksModule), json);
    return out;
}

std::string xmlMark(const SchemaNode& node, const Value& content) {
    if (content.kind == ValueKind::Json ||
        anydataAsXml(node, {anydataAsJson(node, content), ValueKind::Json}) == content.text)
        return "";
    auto out = fmt::format(R"("{}:xml":)", marksModule);
    base::appendJsonString(out, content.text);
    return out;
}

std::string contentAsXml(const Element& element, const std::set<const Element*>* only) {
    std::string out;
    copyContent(out, element, nullptr, std::nullopt, only);
    return out;
}

}  // namespace backplane::model
