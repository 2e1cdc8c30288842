#pragma once

#include <unordered_set>

#include "server/reads/conversation.hpp"

namespace backplane::server {

/// The entries of one list that come after a sub-agent's first answer, a page at a time: from the
/// rest that the sub-agent keeps, or by getnext.
class ListTail {
public:
    /// `last` is given if the first answer said more-data, and had an entry.
    ListTail(Conversation& conversation, Conversation::Parent keys, ycontrol::Number rest,
             std::optional<model::Keys> last)
        : conversation_(conversation),
          keys_(std::move(keys)),
          rest_(rest),
          last_(std::move(last)),
          hasMore_(!rest) {}
    ListTail(const ListTail&) = delete;
    ListTail& operator=(const ListTail&) = delete;
    ~ListTail();

    [[nodiscard]] const model::SchemaNode& list() const { return *conversation_.batch().target; }
    [[nodiscard]] const Batch& batch() const { return conversation_.batch(); }
    [[nodiscard]] const Conversation::Parent& keys() const { return keys_; }

    // These run in slices, in the read's view, and throw if the sub-agent is lost.
    [[nodiscard]] model::Node& parent();
    /// Adds all entries to the tree.
    void gather();
    /// An unlinked entry that has not come before; null at the end.
    [[nodiscard]] model::NodePtr next();
    model::Node& keep(model::NodePtr entry);

private:
    [[nodiscard]] model::NodePtr bindNext();
    Task<> fetch();

    Conversation& conversation_;
    Conversation::Parent keys_;
    ycontrol::Number rest_;
    std::optional<model::Keys> last_;
    bool hasMore_;
    std::optional<Future<Answer>> asked_;
    Answer answer_;
    const ycontrol::GetResult* page_ = nullptr;
    std::span<const ycontrol::GetEntry> entries_;  ///< What is left of that page.
    std::set<model::Keys> pageEnds_;
    std::size_t pages_ = 0;
    std::unordered_set<std::size_t> given_;  ///< Hashes of the keys that next() has given.
    model::Node* parent_ = nullptr;
};

}  // namespace backplane::server
