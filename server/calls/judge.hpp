#pragma once

#include "model/validation/message.hpp"
#include "server/reads/reader.hpp"

namespace backplane::server {

/// A fault of the message itself, and no failure to read what it is judged against.
struct Misfit : base::Error {
    explicit Misfit(const Error& cause) : Error(cause) {}
};

/// Holds operations and notifications against the operational datastore (RFC 8342 section 6),
/// and asks cards for no more than their constraints read.
class Judge {
public:
    using Contents = std::vector<const model::Element*>;

    Judge(Slices& slices, Datastore& datastore, Bus& bus, Builtins& builtins, Reader& reader)
        : slices_(slices), datastore_(datastore), bus_(bus), builtins_(builtins), reader_(reader) {}

    /// Throws a Misfit, or the Error of a read. The arguments must outlive the task.
    Task<model::Standalone> check(const model::Path& path, const Contents& contents,
                                  model::Surroundings::Reach reach);
    /// The entry of an action that only a card can vouch for, if it has one. Throws data-missing if
    /// none can.
    [[nodiscard]] std::optional<model::Path> unconfiguredParent(const model::Path& action) const;
    /// Throws data-missing unless a card reports that entry.
    Task<> requireReported(model::Path entry);

private:
    using Look = std::function<void(const model::Node& root, const model::Visible& visible)>;

    /// Runs `look` on operational, with at least those paths filled in.
    Task<> consult(const model::SchemaNode& root, const std::vector<model::Path>& paths, Look look);
    [[nodiscard]] bool isReported(const model::SchemaNode& node) const;

    Slices& slices_;
    Datastore& datastore_;
    Bus& bus_;
    Builtins& builtins_;
    Reader& reader_;
};

}  // namespace backplane::server
