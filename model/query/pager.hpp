#pragma once

// List pagination, after draft-ietf-netconf-list-pagination-12.

#include "model/tree/print.hpp"

namespace backplane::model {

struct Page {
    /// Takes the text of each parameter that was given. Throws invalid-value.
    static Page parse(std::optional<std::string_view> limit, std::optional<std::string_view> offset,
                      std::optional<std::string_view> cursor);

    std::size_t limit = SIZE_MAX;
    std::size_t offset = 0;
    std::string cursor{};
};

/// Decides which of a list's entries are on a page. They are offered in order.
class Pager {
public:
    /// Throws if the page has a cursor, and the list has no keys to make one of.
    Pager(Page page, const SchemaNode& list);

    [[nodiscard]] bool takes(const Node& entry);
    /// True once an entry behind the page has been seen.
    [[nodiscard]] bool isPast() const { return remaining_ != 0; }
    /// What to say of the page. Throws if the list ended before it began.
    [[nodiscard]] std::vector<Annotation> finish(bool hasSeenAll) const;

private:
    Page page_;
    std::optional<Keys> start_;  ///< Those of the cursor's entry, until that has come.
    bool hasKeys_;
    std::size_t taken_ = 0;
    std::size_t skipped_ = 0;
    std::size_t remaining_ = 0;
    Keys previous_;
    Keys next_;
};

}  // namespace backplane::model
