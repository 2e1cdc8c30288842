// Writes a Delta as the content of an edit-config.

#include "base/escape.hpp"
#include "model/edit/delta.hpp"
#include "model/edit/editor.hpp"
#include "model/tree/path.hpp"
#include "model/tree/print.hpp"

namespace backplane::model {
namespace {

std::string placementOf(const Delta& delta) {
    if (!delta.schema().isMultiple() || (delta.before != nullptr ? !delta.moved : delta.tail))
        return "";
    std::string out;
    const auto* previous = delta.after->previous();
    base::appendXmlAttribute(out, "insert",
                             delta.tail            ? "last"
                             : previous != nullptr ? "after"
                                                   : "first");
    if (delta.tail || previous == nullptr) return out;
    if (delta.schema().kind == Kind::LeafList) {
        base::appendXmlAttribute(out, "value", previous->value());
    } else {
        base::appendXmlAttribute(out, "key", keyPredicates(*previous));
    }
    return out;
}

void write(std::string& out, const Delta& delta, const Module* context) {
    base::breathe();
    const auto& node = delta.node();
    const bool isGone = delta.after == nullptr || node.isDefault();
    if (isGone && (delta.before == nullptr || !delta.before->isExplicit())) return;
    if (!isGone && delta.before == nullptr && !node.isExplicit()) return;
    openXml(out, node, context,
            isGone ? R"( operation="remove")" : placementOf(delta) + markOf(node));
    const auto* module = node.schema().module;
    if (!isGone && delta.before == nullptr) {
        printXmlChildren(out, node, losslessly);
    } else {
        for (const auto* key : node.schema().keys) printXml(out, *node.first(*key), module, {});
        for (const auto& child : delta.children) write(out, child, module);
    }
    closeXml(out, node);
}

}  // namespace

std::string Delta::toEdit() const {
    std::string out;
    for (const auto& child : children) write(out, child, nullptr);
    return out;
}

}  // namespace backplane::model
