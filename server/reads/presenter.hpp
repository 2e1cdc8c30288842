#pragma once

#include <list>

#include "server/reads/list_tail.hpp"

namespace backplane::server {

/// Applies a read's filter and page to the tree and to the ends of its long lists, and prints.
/// It runs in slices, in the read's view.
class Presenter {
public:
    Presenter(const Read& request, const model::Tree& tree, model::PrintOptions options,
              model::FilterBudget& budget, std::size_t xpathSteps);

    /// The selection, narrowed to the entries of the page if running alone decides which those are.
    [[nodiscard]] model::Selection narrowed(
        const std::function<bool(const model::SchemaNode&)>& isReported);
    void print(std::list<ListTail>& tails, const Printer& printer);

    const model::Selection selection;  ///< At least what the filter needs.
    model::PrintOptions options;

private:
    /// The list that a page is taken from, with the part of the selection that is about it.
    struct PagedList {
        const model::Selection* part = nullptr;
        const model::Node* parent = nullptr;
    };

    [[nodiscard]] PagedList findPagedList() const;
    void pickPage(std::list<ListTail>& tails);
    void pickPageOfXPath();
    /// Picks what the filter selects of an entry, and returns false if that is nothing.
    bool pick(const model::Node& entry);
    void attach(ListTail& tail);

    const Read& request_;
    const model::Tree& tree_;
    model::FilterBudget& budget_;
    std::size_t xpathSteps_;
    model::Visible shown_;
    model::Picks picks_;
    std::unordered_map<const model::Node*, ListTail*> tailAfter_;
};

}  // namespace backplane::server
