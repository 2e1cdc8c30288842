#include "server/reads/presenter.hpp"

#include <algorithm>

namespace backplane::server {
namespace {

using base::Error;
using model::Node;
using model::Selection;

Error needsOneList() {
    return {ErrorTag::InvalidValue,
            "a page needs a filter that leads to one list or leaf-list, and gives the "
            "keys of those above it"};
}

/// RFC 8526 section 3.1.1: keeps the configuration whose origin is wanted, and what leads to it.
bool hasWantedOrigin(const Node& node, const Read& request, const model::PrintOptions& print,
                     const model::Schema& schema) {
    if (!node.schema().config || node.schema().isKey) return true;
    const auto origin = "ietf-origin:" + std::string(print.origin(node));
    const auto derives = [&](const std::string& base) {
        return origin == base || schema.isDerived(origin, base);
    };
    return std::ranges::any_of(request.origins, derives) != request.negateOrigins ||
           model::anyChild(node, [&](const Node& child) {
               return !child.schema().isKey && hasWantedOrigin(child, request, print, schema);
           });
}

/// The parts of a selection that apply to `node`. True if one of them selects a node above whole.
bool collectParts(const Selection& part, const Node& node, const model::Visible& shown,
                  std::vector<const Selection*>& parts) {
    const auto& at = node.ancestor(part.schema->depth);
    if (&at.schema() != part.schema) return false;
    if (&at == &node) parts.push_back(&part);
    if (&at == &node || !part.holdsAll(at, shown)) return false;
    return part.whole || std::ranges::any_of(part.children, [&](const Selection& child) {
               return collectParts(child, node, shown, parts);
           });
}

}  // namespace

Presenter::Presenter(const Read& request, const model::Tree& tree, model::PrintOptions given,
                     model::FilterBudget& budget, std::size_t xpathSteps)
    : selection(request.filter.subtree ? *request.filter.subtree
                : request.filter.xpath ? Selection::covering(*request.filter.xpath)
                                       : Selection::all(*tree.schema)),
      options(std::move(given)),
      request_(request),
      tree_(tree),
      budget_(budget),
      xpathSteps_(xpathSteps),
      // The filter sees configuration, even if only state is printed.
      shown_([mode = model::PrintOptions{options.defaults, options.visible}](const Node& node) {
          return mode.shows(node);
      }) {}

Presenter::PagedList Presenter::findPagedList() const {
    PagedList found{&selection, nullptr};
    for (const auto* node = &tree_.root;;) {
        if (found.part->whole || found.part->children.size() != 1) throw needsOneList();
        found = {found.part->children.data(), node};
        const auto keys = found.part->fixedKeys();
        if (found.part->schema->isMultiple() && !keys) return found;
        node = node != nullptr ? node->find(*found.part->schema, keys.value_or(model::Keys()))
                               : nullptr;
        if (node != nullptr && !(shown_(*node) && found.part->holdsAll(*node, shown_)))
            node = nullptr;
    }
}

Selection Presenter::narrowed(const std::function<bool(const model::SchemaNode&)>& isReported) {
    auto narrow = selection;
    if (!request_.page || request_.filter.xpath || !request_.origins.empty()) return narrow;
    const auto [part, parent] = findPagedList();
    const auto& list = *part->schema;
    const auto isOfRunning = [&](const Selection::Match& match) {
        return match.first->config &&
               (request_.state != Read::State::Operational || match.first->isKey);
    };
    for (const auto* above = &list; above != nullptr; above = above->parent) {
        if (isReported(*above)) return narrow;
    }
    if (parent == nullptr || !list.config || list.keys.empty() ||
        !std::ranges::all_of(part->matches, isOfRunning))
        return narrow;
    auto* holder = &narrow;
    while (holder->children[0].schema != &list) holder = holder->children.data();
    holder->children.clear();
    model::Pager pager(*request_.page, list);
    for (const auto* entry = parent->first(list); entry != nullptr && !pager.isPast();
         entry = entry->next()) {
        base::breathe();
        if (!shown_(*entry) || !part->holdsAll(*entry, shown_) || !pager.takes(*entry)) continue;
        auto& own = holder->children.emplace_back(*part);
        for (const auto* key : list.keys)
            own.matches.emplace_back(key, entry->first(*key)->value());
    }
    return narrow;
}

void Presenter::pickPage(std::list<ListTail>& tails) {
    const auto found = findPagedList();
    const auto& part = *found.part;
    model::Pager pager(request_.page.value(), *part.schema);
    const auto takes = [&](const Node& entry) {
        return options.shows(entry) && part.holdsAll(entry, shown_) && pager.takes(entry);
    };
    const auto pick = [&](const Node& entry) {
        if (options.pageStart == nullptr) options.pageStart = &entry;
        picks_.addBare(entry);
        part.pick(entry, shown_, picks_, budget_);
    };
    for (const auto& entry :
         Node::Instances{found.parent != nullptr ? found.parent->first(*part.schema) : nullptr}) {
        if (takes(entry)) pick(entry);
    }
    bool hasSeenAll = true;
    for (auto& tail : tails) {
        if (&tail.list() != part.schema || &tail.parent() != found.parent) continue;
        while (auto entry = pager.isPast() ? nullptr : tail.next()) {
            if (takes(*entry)) pick(tail.keep(std::move(entry)));
        }
        hasSeenAll = !pager.isPast();
    }
    options.pageNotes = pager.finish(hasSeenAll);
}

void Presenter::pickPageOfXPath() {
    const auto nodes =
        request_.filter.xpath.value().select({&tree_.root, nullptr, shown_, xpathSteps_, true});
    const auto isNeighbour = [&](const Node* node) {
        return node->parent() == nodes[0]->parent() && &node->schema() == &nodes[0]->schema() &&
               node->schema().isMultiple();
    };
    if (!std::ranges::all_of(nodes, isNeighbour)) throw needsOneList();
    const auto& page = request_.page.value();
    if (nodes.empty() && page.offset == 0 && page.cursor.empty()) return;
    model::Pager pager(page, nodes.empty() ? tree_.root.schema() : nodes[0]->schema());
    for (const auto* entry : nodes) {
        base::breathe();
        if (!options.shows(*entry) || !pager.takes(*entry)) continue;
        if (options.pageStart == nullptr) options.pageStart = entry;
        picks_.add(*entry);
    }
    options.pageNotes = pager.finish(true);
}

bool Presenter::pick(const Node& entry) {
    std::vector<const Selection*> parts;
    if (!shown_(entry)) return false;
    if (collectParts(selection, entry, shown_, parts)) picks_.add(entry);
    for (const auto* part : parts) part->pick(entry, shown_, picks_, budget_);
    return picks_.has(entry);
}

/// The rest of a list is printed behind the last of its entries that is in the tree and selected.
void Presenter::attach(ListTail& tail) {
    const Node* last = nullptr;
    for (const auto& entry : tail.parent().all(tail.list())) {
        if (pick(entry)) last = &entry;
    }
    while (auto entry = last == nullptr ? tail.next() : nullptr) {
        if (pick(*entry)) last = &tail.keep(std::move(entry));
    }
    if (last != nullptr) tailAfter_.emplace(last, &tail);
}

void Presenter::print(std::list<ListTail>& tails, const Printer& printer) {
    const auto& filter = request_.filter;
    if (!request_.origins.empty()) {
        options.visible = [this, tagged = options](const Node& node) {
            return (!tagged.visible || tagged.visible(node)) &&
                   hasWantedOrigin(node, request_, tagged, *tree_.schema);
        };
    }
    // Only the list of a subtree filter's page is read no further than it must be.
    for (auto& tail : tails) {
        if (request_.page && (filter.xpath || findPagedList().part->schema != &tail.list()))
            tail.gather();
    }
    if (request_.page) {
        filter.xpath ? pickPageOfXPath() : pickPage(tails);
    } else {
        if (filter.subtree) filter.subtree->pick(tree_.root, shown_, picks_, budget_);
        for (const auto* node :
             filter.xpath ? filter.xpath->select({&tree_.root, nullptr, shown_, xpathSteps_, true})
                          : model::NodeSet()) {
            base::breathe();
            picks_.add(*node);
        }
        for (auto& tail : tails) attach(tail);
    }
    if (filter.xpath || filter.subtree) options.picks = &picks_;
    if (!tailAfter_.empty()) {
        options.following = [this](const Node& entry,
                                   const std::function<void(const Node&)>& visit) {
            const auto found = tailAfter_.find(&entry);
            while (const auto next = found != tailAfter_.end() ? found->second->next() : nullptr) {
                if (!pick(*next)) continue;
                visit(*next);
                picks_.removeLast(*next);
            }
        };
    }
    if (!request_.withOrigin) options.origin = nullptr;
    if (request_.send)
        options.drain = [this](std::string part) { Slices::await(request_.send(std::move(part))); };
    printer(tree_.root, options);
}

}  // namespace backplane::server
