#include "server/push/updates.hpp"

#include <fmt/core.h>

#include <array>

#include "base/escape.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::server::push {
namespace {

using model::Node;
using Operation = telemetry::Change::Operation;

constexpr std::array operationNames{"create", "delete", "insert", "move", "replace"};

/// The same members in either encoding. The only list is `edit`.
class Text {
public:
    Text(bool isJson, bool withMarks)
        : isJson_(isJson),
          options_{.defaults = model::Defaults::ReportAll, .withMarks = withMarks && !isJson} {}

    void start(std::string_view notification, std::uint32_t id) {
        out += isJson_ ? fmt::format(R"("ietf-yang-push:{}":{{"id":{})", notification, id)
                       : fmt::format(R"(<{} xmlns="{}"><id>{}</id>)", notification, pushNs, id);
    }
    void open(std::string_view name) {
        isJson_ ? void(member(name) += '{') : void(out += fmt::format("<{}>", name));
    }
    void close(std::string_view name) { out += isJson_ ? "}" : fmt::format("</{}>", name); }
    void openEdit(bool isFirst) {
        if (isJson_ && isFirst) member("edit") += '[';
        out += !isJson_ ? "<edit>" : isFirst ? "{" : ",{";
    }
    void closeEdits() { out += isJson_ ? "]" : ""; }
    void leaf(std::string_view name, std::string_view value) {
        isJson_ ? base::appendJsonString(member(name), value)
                : void(out += base::xmlLeaf(name, value));
    }
    void incomplete() {
        isJson_ ? member("incomplete-update") += "[null]" : out += "<incomplete-update/>";
    }

    /// Anydata with the node in it, or with the children of a root.
    void data(std::string_view name, const Node& node) {
        const bool isRoot = node.parent() == nullptr;
        if (isJson_) {
            return isRoot ? model::printJsonChildren(member(name), node, options_)
                          : model::printJson(member(name), {&node}, options_);
        }
        open(name);
        isRoot ? model::printXmlChildren(out, node, options_)
               : model::printXml(out, node, nullptr, options_);
        close(name);
    }

    std::string out;

private:
    std::string& member(std::string_view name) {
        return out += fmt::format("{}\"{}\":", out.back() == '{' ? "" : ",", name);
    }

    bool isJson_;
    model::PrintOptions options_;
};

std::string targetOf(const Node& node) {
    return node.parent() != nullptr ? model::urlOf(model::Path::of(node)) : "/";
}

}  // namespace

std::string UpdateText::whole(const Node* root) {
    Text text(terms.isJson, withMarks);
    text.start("push-update", id);
    root != nullptr ? text.data("datastore-contents", *root) : text.incomplete();
    text.close("push-update");
    patchId = 0;
    return std::move(text.out);
}

std::string UpdateText::changes(std::span<const telemetry::Change> changes, bool isIncomplete) {
    Text text(terms.isJson, withMarks);
    text.start("push-change-update", id);
    text.open("datastore-changes");
    text.open("yang-patch");
    text.leaf("patch-id", std::to_string(patchId));
    std::size_t count = 0;
    for (const auto& [operation, node, after, child] : changes) {
        base::breathe();
        const auto* name = operationNames.at(std::size_t(operation));
        if (terms.excluded.contains(name)) continue;
        text.openEdit(count == 0);
        text.leaf("edit-id", std::to_string(++count));
        text.leaf("operation", name);
        text.leaf("target", targetOf(*node));
        if (after != nullptr) text.leaf("point", targetOf(*after));
        if (operation == Operation::Insert || operation == Operation::Move)
            text.leaf("where", after != nullptr ? "after" : "first");
        if (operation != Operation::Delete && operation != Operation::Move)
            text.data("value", *node);
        text.close("edit");
    }
    if (count == 0 && !isIncomplete) return "";
    if (count != 0) text.closeEdits();
    text.close("yang-patch");
    text.close("datastore-changes");
    if (isIncomplete) text.incomplete();
    text.close("push-change-update");
    ++patchId;
    return std::move(text.out);
}

}  // namespace backplane::server::push
