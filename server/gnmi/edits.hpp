#pragma once

#include <deque>

#include "server/gnmi/paths.hpp"

namespace backplane::server::gnmi {

/// Applies the operations of one Set, in its transaction.
class Edits {
public:
    Edits(model::ChangeSet& changes, const model::EditOptions& options,
          const Permissions& permissions, model::Limits limits)
        : changes_(changes), options_(options), permissions_(permissions), limits_(limits) {}

    void remove(const Paths& paths);
    /// `operation` is Merge or Replace.
    void write(const Paths& paths, const wire::TypedValue& value, model::EditOperation operation);

private:
    using Elements = std::vector<const model::Element*>;

    void removeInstances(const model::Path& pattern, const std::set<model::Keys>& kept = {});
    void writeTops(const Paths& paths, const model::Element& object,
                   model::EditOperation operation);
    void writeNode(model::Path path, const Elements& given, model::EditOperation operation);
    void apply(const model::Path& path, const model::Element* data, model::EditOperation operation,
               bool goesLast = false);
    /// A copy in which each name and each identity has its module, as RFC 7951 asks.
    model::Element& qualified(const model::Element& given, const model::SchemaNode& node);

    model::ChangeSet& changes_;
    const model::EditOptions& options_;
    const Permissions& permissions_;
    model::Limits limits_;
    std::deque<model::Element> elements_;
    std::deque<model::Tag> tags_;
    std::deque<std::string> texts_;
};

}  // namespace backplane::server::gnmi
