#pragma once

#include <functional>
#include <optional>
#include <set>

#include "base/error.hpp"
#include "model/edit/change_set.hpp"
#include "model/edit/directions.hpp"
#include "model/edit/stored_passwords.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {

struct EditOptions {
    /// For edits that Delta wrote: any list can be placed, and a missing anchor means last.
    bool trusted = false;
    /// If set, bad parts of the edit are reported and left out.
    base::Report report{};
    /// Sees each node that the edit names, before its existence can show in an error. May throw.
    std::function<void(const Node& named, EditOperation operation)> guard{};
    /// Sees each password that the data gives, since a right guess would be an edit of nothing.
    std::function<void(const Node& named, bool isStored)> guardPassword{};
    /// The data may not name an operation or a place of its own.
    bool refusesAttributes = false;
    /// The data is a whole configuration, as of copy-config: it takes the place of all there is.
    bool isWhole = false;
    /// A value that the schema's Legacy keeps may stand anywhere, as the tree starts empty.
    bool takesLegacy = false;
};

/// Applies edits (RFC 6241 section 7.2, RFC 7950 section 7) to a tree, through a change set.
/// A password that is given as its mask keeps its value, so what was read can be written back.
/// What is created or replaced may give each entry once.
/// After an Error, the caller truncates the set. Defaults and `when` are left to settle().
class Editor {
public:
    explicit Editor(ChangeSet& changes, EditOptions options = {})
        : changes_(changes), options_(std::move(options)) {}

    /// Applies the children of `config`. As the default operation, Replace replaces everything.
    void apply(const Element& config, EditOperation defaultOperation = EditOperation::Merge);
    /// Applies `data`, which is the target node itself. Missing ancestors are created.
    /// Without `data`, the target is deleted, moved, or made with its keys alone.
    void applyAt(const Path& target, const Element* data, EditOperation operation,
                 const Placement& placement = {});

private:
    struct Request {
        const Element* element;
        EditOperation operation;
        Placement placement{};
        bool isInNewContent = false;  ///< If the node is there, this same edit has given it.
    };

    NodePtr identify(const Node& parent, const SchemaNode& schema, const Element& element,
                     EditOperation operation);
    NodePtr identifyPassword(const Node& parent, const SchemaNode& schema, const Element& element);
    void checkValues(const Node& named);
    /// `above` is the request for `parent`.
    void editChildren(Node& parent, const Request& above);
    void editElement(Node& parent, const Element& element, const Request& above);
    void edit(Node& parent, NodePtr named, Request request);
    void write(Node& parent, NodePtr named, Node* existing, const Request& request);
    static bool isItsOwnEdit(const Request& request, const SchemaNode& schema);
    void replaceAll(const Element& config);
    Node* successor(const Node& parent, const Node& named, const Placement& placement) const;
    Node& link(NodePtr node, Node* before);
    void unlink(Node& node);
    void noteCase(const Node& node);
    void switchCases();

    ChangeSet& changes_;
    EditOptions options_;
    std::size_t start_ = changes_.size();
    unsigned building_ = 0;  ///< Above zero inside a subtree that is not in the tree yet.
    std::size_t links_ = 0;  ///< Counts the nodes written, changed or not.
    std::set<std::pair<const Node*, const SchemaNode*>> writtenCases_;
    StoredPasswords passwords_;
};

/// Throws a bad-element Error if the node's children come from two cases of one choice.
void requireOneCase(const Node& node);

}  // namespace backplane::model
