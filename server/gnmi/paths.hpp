#pragma once

#include "server/gnmi/exchange.hpp"

namespace backplane::server::gnmi {

/// Paths of a request, resolved, with how the client has written them.
struct Paths {
    /// Adds all that a path with wildcards can mean. A step may lack keys. Throws unknown-element
    /// if that is nothing.
    void add(const model::Schema& schema, const wire::Path& prefix, const wire::Path& path);
    [[nodiscard]] bool cover(const model::Node& node) const;
    /// Unless a path names it, a Set takes nothing from another origin, and no access rules.
    [[nodiscard]] bool mayEmpty(const model::SchemaNode& top) const;
    /// With its module's name if the client wrote that, or if it is ambiguous without.
    [[nodiscard]] std::string nameOf(const model::SchemaNode& node) const;

    std::vector<model::Path> all{};
    std::string origin{};
    std::set<const model::SchemaNode*> qualified{};
    bool hasWildcard = false;
    bool namesTop = false;  ///< Its first element is no wildcard.
    bool isRoot = false;    ///< With an origin, `all` then has the top-level nodes of that.
};

/// The child that a name means, with or without a module's name. Throws an Error that lists the
/// choices if it is ambiguous, and otherwise returns null if there is none.
[[nodiscard]] const model::SchemaNode* childNamed(const model::SchemaNode& parent,
                                                  std::string_view qualifier, std::string_view name,
                                                  std::string_view origin = "");
/// Gives a bare identity its module's name, if only one of the leaf's identities has that name.
[[nodiscard]] std::string withModule(const model::SchemaNode& leaf, std::string_view value);
/// The type that a leafref leads to, or else the type itself.
[[nodiscard]] const model::MemberType& realType(const model::MemberType& type);
/// What `use_models` and the depth extension leave of the paths. Empty if that is everything.
[[nodiscard]] model::Visible narrowing(
    const Paths& paths, const google::protobuf::RepeatedPtrField<wire::ModelData>& models,
    const Extensions& extensions);

}  // namespace backplane::server::gnmi
