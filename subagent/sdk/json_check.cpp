#include "subagent/sdk/json_check.hpp"

#include <nlohmann/json.hpp>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "subagent/sdk/json_xml.hpp"

namespace backplane::sil {
namespace {

using model::Kind;
using model::SchemaNode;

/// Its path grows as the stack unwinds, so that data that fits costs no text.
struct Misfit {
    std::string cause;
    std::string path{};
};

Misfit wrongType(const std::string& expected, const Json& value) {
    return {"expected " + expected + ", not " +
            (value.is_structured() ? std::string("an ") + value.type_name()
                                   : base::inQuotes(scalarText(value)))};
}

const Json* memberFor(const Json& object, const SchemaNode& child) {
    auto found = object.find(child.name);
    if (found == object.end()) found = object.find(child.module->name + ":" + child.name);
    return found != object.end() && !found->is_null() ? &*found : nullptr;
}

void checkValue(const SchemaNode& leaf, const Json& value) {
    if (value.is_structured()) throw wrongType(model::typeName(leaf), value);
    if (leaf.anyString && value.is_string()) return;
    if (value.is_boolean() && model::typeName(leaf) == "empty") return;
    try {
        std::ignore = model::parseValue(leaf, scalarText(value));
    } catch (const base::Error& error) {
        throw Misfit{wrongType(model::typeName(leaf), value).cause + ": " + error.message};
    }
}

void check(const SchemaNode& node, const Json& value);

void checkMembers(const SchemaNode& node, const Json& object) {
    if (!object.is_object()) throw wrongType("the members of a " + model::kindName(node), object);
    for (const auto* key : node.keys) {
        if (memberFor(object, *key) == nullptr)
            throw Misfit{"an entry lacks its key " + key->name + ", a " + model::typeName(*key)};
    }
    for (auto member = object.begin(); member != object.end(); ++member) {
        if (member.key().starts_with('@')) continue;
        const auto* child = node.children.empty()
                                ? nullptr
                                : childNamed(*node.children[0]->module->schema, node, member.key());
        if (child == nullptr || !child->isData())
            throw Misfit{"there is no node " + base::inQuotes(member.key()) +
                         model::suggestChild(node, member.key())};
        try {
            check(*child, *member);
        } catch (Misfit& misfit) {
            misfit.path.insert(0, "/" + model::memberName(*child));
            for (auto key = node.keys.rbegin(); key != node.keys.rend(); ++key)
                misfit.path.insert(0, "[" + (*key)->name + "=" +
                                          quote(scalarText(*memberFor(object, **key))) + "]");
            throw;
        }
    }
}

void check(const SchemaNode& node, const Json& value) {
    if (value.is_null() || node.kind == Kind::Any) return;
    const auto checkOne = node.isTerminal() ? checkValue : checkMembers;
    const bool isEmptyLeaf =
        node.kind == Kind::Leaf && value.is_array() && value.size() == 1 && value[0].is_null();
    if (!value.is_array() || !(node.isMultiple() || isEmptyLeaf)) return checkOne(node, value);
    for (const auto& item : value)
        checkOne(node, node.isTerminal() && item == Json::array({nullptr}) ? item[0] : item);
}

}  // namespace

void requireFit(const model::Path& place, const SchemaNode& node, const Json& value) {
    try {
        if (node.kind != Kind::Choice) return check(node, value);
        auto members = value;
        const auto& parent = *node.parent;
        for (std::size_t i = 0; i < parent.keys.size() && members.is_object(); ++i)
            members.emplace(parent.keys[i]->name, place.parent().steps.back().values()[i]);
        check(parent, members);
    } catch (const Misfit& misfit) {
        auto start = node.kind == Kind::Choice ? place.parent() : place;
        if (misfit.path.starts_with('[')) {
            for (auto& key : start.steps.back().keys) key.reset();
        }
        const auto path =
            (start.steps.empty() && !misfit.path.empty() ? "" : start.text()) + misfit.path;
        throw Error("the data for " + path + " does not fit the schema: " + misfit.cause);
    }
}

}  // namespace backplane::sil
