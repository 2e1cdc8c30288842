#pragma once

#include "server/calls/caller.hpp"
#include "server/transaction/writer.hpp"

namespace backplane::server {

/// Serves sub-agents that act as clients. The requests of each run in order.
class DbApi {
public:
    DbApi(Runtime& runtime, Datastore& datastore, Bus& bus, Writer& writer, Reader& reader,
          Caller& caller)
        : runtime_(runtime),
          datastore_(datastore),
          bus_(bus),
          writer_(writer),
          reader_(reader),
          caller_(caller) {}

    /// Throws an Error if too many of its requests wait.
    void take(const SubsystemPtr& subsystem, const ycontrol::Message& message);

private:
    Task<> work(SubsystemPtr subsystem, std::string route);
    Task<ycontrol::Body> answer(const SubsystemPtr& subsystem, const ycontrol::Message& message);
    Task<> write(const Subsystem& subsystem, const ycontrol::EditRequest& request);
    Task<ycontrol::Config> read(const Subsystem& subsystem, const ycontrol::GetConfig& request);
    Task<ycontrol::SubrpcResponse> call(const Subsystem& subsystem,
                                        const ycontrol::SubrpcRequest& request);

    Runtime& runtime_;
    Datastore& datastore_;
    Bus& bus_;
    Writer& writer_;
    Reader& reader_;
    Caller& caller_;
    std::map<std::string, std::deque<ycontrol::Message>> waiting_;  ///< By connection.
};

}  // namespace backplane::server
