#pragma once

#include "server/access/audit.hpp"
#include "server/bus/bus.hpp"
#include "server/calls/judge.hpp"
#include "server/datastore/datastore.hpp"
#include "server/service/builtins.hpp"
#include "server/service/service.hpp"

namespace backplane::server {

/// Runs rpcs and actions, in the server or in every sub-agent that registered them.
class Caller {
public:
    Caller(Slices& slices, Datastore& datastore, AccessControl& access, AuditLog& audit, Bus& bus,
           Builtins& builtins, Judge& judge, bool okWithoutCode)
        : slices_(slices),
          datastore_(datastore),
          access_(access),
          audit_(audit),
          bus_(bus),
          builtins_(builtins),
          judge_(judge),
          okWithoutCode_(okWithoutCode) {}

    /// RFC 8341 section 3.4.4.
    void requireExec(const Client& client, const model::Path& path);
    Task<Standalone> call(Client client, model::Path path, const model::Element* input);

private:
    Task<> awaitOwners(const model::Path& path);
    Task<Standalone> checkOutput(const model::Path& path, const Judge::Contents& outputs,
                                 const std::vector<SubsystemPtr>& owners);
    Task<Standalone> checkInput(const Client& client, const model::Path& path,
                                const model::Element* input);
    std::vector<SubsystemPtr> ownersOf(const model::Node& input);
    [[nodiscard]] ycontrol::Body requestFor(const Client& client, const model::Node& input,
                                            bool withMarks);
    Task<Standalone> callSubsystems(const Client& client, const model::Node& input,
                                    const model::Path& outputPath);

    Slices& slices_;
    Datastore& datastore_;
    AccessControl& access_;
    AuditLog& audit_;
    Bus& bus_;
    Builtins& builtins_;
    Judge& judge_;
    bool okWithoutCode_;
};

}  // namespace backplane::server
