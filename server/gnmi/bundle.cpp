#include "server/gnmi/bundle.hpp"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>

namespace backplane::server::gnmi {
namespace {

using model::Kind;
using model::Node;
using model::SchemaNode;
using Operation = telemetry::Change::Operation;

constexpr std::size_t maxItems = 1000;
constexpr std::size_t maxBytes = std::size_t(512) << 10U;
constexpr std::size_t maxValueBytes = std::size_t(3) << 20U;
/// With fewer, a prefix saves too little.
constexpr std::size_t itemsForAPrefix = 32;

bool isOneValue(const SchemaNode& node) {
    return node.isTerminal() || (node.kind == Kind::List && !telemetry::hasNamedEntries(node));
}

}  // namespace

void Bundle::enter(const SchemaNode& node) {
    auto& [element, field] = names_[&node];
    if (element.empty()) {
        appendField(element, wire::PathElem::kNameFieldNumber, style_.paths.nameOf(node));
        appendField(field, wire::Path::kElemFieldNumber, element);
    }
    path_ += field;
}

void Bundle::enter(const Node& node) {
    const auto& schema = node.schema();
    const auto start = path_.size();
    enter(schema);
    if (schema.keys.empty()) return;
    auto element = names_[&schema].first;
    for (std::size_t i = 0; i < schema.keys.size(); ++i) {
        std::string pair;
        appendField(pair, 1, schema.keys[i]->name);
        appendField(pair, 2, node.key(i));
        appendField(element, wire::PathElem::kKeyFieldNumber, pair);
    }
    appendField(path_.erase(start), wire::Path::kElemFieldNumber, element);
}

void Bundle::moveTo(const Node& node) {
    if (node.parent() == nullptr) return path_.clear();
    moveTo(*node.parent());
    enter(node);
}

void Bundle::addItem(const Node* value, bool isAll) {
    const auto pathEnd = (bytes_ += path_).size();
    if (value != nullptr) appendValue(bytes_, *value, isAll, style_.encoding);
    if (send_ && value != nullptr && bytes_.size() - pathEnd > maxValueBytes)
        throw Refusal(Code::ResourceExhausted,
                      model::pathOf(*value->parent(), value->schema()) +
                          " is one value, and too large for a notification; use Get");
    items_.push_back({pathEnd, bytes_.size()});
    if (send_ && (items_.size() == maxItems || bytes_.size() > maxBytes)) send_(take());
}

void Bundle::visitValue(const Node& parent, const SchemaNode& child, bool isCovered, Goal goal) {
    const auto* first = parent.first(child);
    const Node absent(child, &parent);
    const auto& node = first != nullptr ? *first : absent;
    const auto leadsIn = [&](const model::Path& path) {
        return path.target() != nullptr && child.contains(*path.target());
    };
    if (!isCovered && !(child.isTerminal() ? style_.paths.cover(node)
                                           : std::ranges::any_of(style_.paths.all, leadsIn)))
        return;
    if (style_.shows && !style_.shows(node)) return;
    const auto start = path_.size();
    enter(child);
    addItem(goal != Goal::Deletes ? first : nullptr, child.isMultiple());
    path_.resize(start);
}

void Bundle::visitChildren(const Node& node, bool isCovered, Goal goal) {
    for (const auto run : node.runs()) {
        if (isOneValue(run.first->schema())) {
            visitValue(node, run.first->schema(), isCovered, goal);
            continue;
        }
        for (const auto& child : run) visit(child, isCovered, goal);
    }
}

void Bundle::visit(const Node& node, bool isCovered, Goal goal) {
    const auto start = path_.size();
    isCovered = isCovered || style_.paths.cover(node);
    enter(node);
    // Where other leafs come by another watch, a container may only seem to be gone.
    const bool goesWhole = goal == Goal::Deletes && !(style_.shows && node.schema().isStructural());
    const bool isBare =
        goal == Goal::Leafs && node.runs().empty() && style_.encoding != wire::PROTO;
    if (isCovered && (goal == Goal::Subtrees || goesWhole || isBare)) {
        addItem(goesWhole ? nullptr : &node, false);
    } else {
        visitChildren(node, isCovered, goal);
    }
    path_.resize(start);
}

void Bundle::addLeafs(const Node& root) {
    visitChildren(root, style_.paths.cover(root), Goal::Leafs);
}

void Bundle::addSubtrees(const Node& root) {
    if (root.runs().empty()) return;
    style_.paths.cover(root) ? addItem(&root, false) : visitChildren(root, false, Goal::Subtrees);
}

void Bundle::add(std::span<const telemetry::Change> changes) {
    std::pair<const Node*, const SchemaNode*> last{};
    for (const auto& [operation, node, after, child] : changes) {
        base::breathe();
        const auto& schema = child != nullptr ? *child : node->schema();
        const auto& parent = child != nullptr ? *node : *node->parent();
        if (isOneValue(schema) &&
            std::exchange(last, {&parent, &schema}) == std::pair(&parent, &schema))
            continue;
        moveTo(parent);
        if (isOneValue(schema)) {
            visitValue(parent, schema, style_.paths.cover(parent), Goal::Leafs);
        } else if (operation != Operation::Move) {
            visit(*node, false, operation == Operation::Delete ? Goal::Deletes : Goal::Leafs);
        }
    }
}

/// The length of the whole elements that all paths start with, and that leave each of them one.
std::size_t Bundle::sharedPrefix() const {
    if (!send_ || items_.size() < itemsForAPrefix) return 0;
    auto shared = std::string_view(bytes_).substr(0, items_[0].pathEnd);
    std::size_t start = 0;
    for (const auto& item : items_) {
        const auto path = std::string_view(bytes_).substr(start, item.pathEnd - start - 1);
        if (!path.starts_with(shared))
            shared = {shared.begin(), std::ranges::mismatch(shared, path).in1};
        start = item.end;
    }
    google::protobuf::io::CodedInputStream input(
        reinterpret_cast<const std::uint8_t*>(shared.data()), int(shared.size()));
    std::size_t length = 0;
    for (int size = 0;
         input.ReadTag() != 0 && input.ReadVarintSizeAsInt(&size) && input.Skip(size);)
        length = std::size_t(input.CurrentPosition());
    return length;
}

std::string Bundle::take() {
    const auto shared = sharedPrefix();
    const std::string_view bytes = bytes_;
    std::string out;
    std::string part(bytes.substr(0, shared));
    if (!style_.paths.origin.empty())
        appendField(part, wire::Path::kOriginFieldNumber, style_.paths.origin);
    if (!style_.target.empty()) appendField(part, wire::Path::kTargetFieldNumber, style_.target);
    appendField(out, wire::Notification::kTimestampFieldNumber, std::uint64_t(timestampOf(time_)));
    if (!part.empty()) appendField(out, wire::Notification::kPrefixFieldNumber, part);
    std::size_t start = 0;
    for (const auto& [pathEnd, end] : items_) {
        const auto path = bytes.substr(start + shared, pathEnd - start - shared);
        start = end;
        if (end == pathEnd) {
            appendField(out, wire::Notification::kDeleteFieldNumber, path);
            continue;
        }
        part.clear();
        appendField(part, wire::Update::kPathFieldNumber, path);
        appendField(part, wire::Update::kValFieldNumber, bytes.substr(pathEnd, end - pathEnd));
        appendField(out, wire::Notification::kUpdateFieldNumber, part);
    }
    bytes_.clear();
    items_.clear();
    return out;
}

}  // namespace backplane::server::gnmi
