#include "server/history/change_list.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"

namespace backplane::server {
namespace {

using base::Error;
using base::xmlElement;
using base::xmlLeaf;
using model::Node;

constexpr std::size_t maxShownChanges = 10'000;

/// A value that its type no longer takes is shown as it was written.
model::NodePtr bindOld(const Node& parent, const model::SchemaNode& schema,
                       const model::Element& element) {
    try {
        return model::bindIdentity(parent, schema, element);
    } catch (const Error&) {
        if (schema.kind != model::Kind::Leaf) throw;
        return std::make_unique<Node>(schema, &parent, element.text());
    }
}

class ChangeList {
public:
    ChangeList(const model::Schema& schema, PermissionsPtr permissions,
               const StoreFormat::Commit& commit)
        : permissions_(std::move(permissions)) {
        const Node root(schema.root(), nullptr);
        collect(root, model::Document::fromXmlFragment(commit.redo).root(), &Change::after);
        collect(root, model::Document::fromXmlFragment(commit.undo).root(), &Change::before);
    }

    [[nodiscard]] std::string xml() const {
        std::string out;
        std::size_t shown = 0;
        for (const auto& change : changes_) {
            const bool isMove = change.before == change.after && !change.isSecret;
            if (isMove && !change.isPlaced) continue;
            if (++shown > maxShownChanges) return out + "<truncated/>";
            const char* operation = isMove           ? "move"
                                    : !change.before ? "create"
                                    : !change.after  ? "delete"
                                                     : "replace";
            const auto value = [&](const char* name, const std::optional<std::string>& text) {
                return text && change.isLeaf ? xmlLeaf(name, *text) : "";
            };
            out += xmlElement("change",
                              xmlLeaf("operation", operation) + xmlLeaf("path", change.path) +
                                  value("before", change.before) + value("after", change.after));
        }
        return isCut_ ? out + "<truncated/>" : out;
    }

private:
    struct Change {
        std::string path;
        bool isLeaf;
        bool isSecret;
        bool isPlaced = false;
        std::optional<std::string> before{};
        std::optional<std::string> after{};
    };

    void collect(const Node& parent, const model::Element& element,
                 std::optional<std::string> Change::*side) {
        for (const auto& child : element.children()) {
            try {
                const auto& schema = model::resolveElement(parent, child);
                if (schema.isKey || child.attribute("", "operation")) continue;
                const auto node = bindOld(parent, schema, child);
                if (!permissions_->canRead(*node)) continue;
                if (auto* change = schema.isStructural() ? nullptr : find(*node)) {
                    const bool isQuoted = node->needsMark() && !schema.isMultiple() &&
                                          node->valueKind() == model::ValueKind::String;
                    change->*side = change->isSecret ? std::string(model::passwordMask)
                                    : isQuoted       ? fmt::format("\"{}\"", node->value())
                                                     : std::string(node->value());
                    change->isPlaced |= schema.userOrdered && child.attribute("", "insert");
                }
                if (!schema.isTerminal()) collect(*node, child, side);
            } catch (const Error& error) {
                log::debug("a part of an old commit no longer fits the modules: {}", error.message);
            }
        }
    }

    Change* find(const Node& node) {
        const auto path = model::pathOf(node);
        if (const auto known = indexes_.find(path); known != indexes_.end())
            return &changes_[known->second];
        // The unchanged ancestors of each change are in the list too.
        isCut_ |= changes_.size() == 10 * maxShownChanges;
        if (isCut_) return nullptr;
        indexes_.emplace(path, changes_.size());
        return &changes_.emplace_back(Change{
            model::shownPathOf(node), node.schema().isTerminal() && !node.schema().isMultiple(),
            node.schema().isPassword()});
    }

    PermissionsPtr permissions_;
    std::vector<Change> changes_;
    std::unordered_map<std::string, std::size_t> indexes_;
    bool isCut_ = false;
};

}  // namespace

std::string listChanges(const model::Schema& schema, PermissionsPtr permissions,
                        const StoreFormat::Commit& commit) {
    return ChangeList(schema, std::move(permissions), commit).xml();
}

}  // namespace backplane::server
