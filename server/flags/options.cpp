#include "server/flags/options.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/flags.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

using base::Flags;

constexpr std::size_t lastPort = 65535;
constexpr std::size_t plenty = 1'000'000'000;

void describeData(Flags& flags, Options& o) {
    flags.list("--module", "NAME[@REV]|FILE|DIR", o.modules,
               "A YANG module to implement, or all those in and below a folder");
    flags.list("--deviation", "NAME|FILE", o.deviations, "A module of deviations");
    flags.list("--annotation", "NAME|FILE", o.annotations,
               "A module that attaches extensions, hidden from clients");
    flags.list("--feature", "MODULE:FEATURE", o.features,
               "Only the features named so are on in that module; MODULE: turns all off");
    flags.list("--feature-disable", "MODULE:FEATURE", o.disabledFeatures, "A feature to turn off");
    flags.folders("--modpath", o.modpath, "Where to look for modules first, with subfolders");
    flags.text("--data-dir", "DIR", o.dataDir, "Where the configuration is stored");
    flags.require({"--data-dir"});
    flags.text("--startup", "FILE", o.startup, "XML or JSON to load if nothing is stored yet");
    flags.toggle("--with-startup", o.withStartup,
                 "Offers the startup datastore, from which running is then loaded at each start");
    flags.choice("--running-error", {"stop", "continue"}, o.runningError,
                 "What to do if stored data does not fit the modules");
    flags.text("--export", "FILE", o.exportFile,
               "Writes the stored configuration and exits; JSON for *.json, and - is stdout");
    flags.text("--import", "FILE", o.importFile, "Replaces the stored configuration and exits");
    flags.text("--url-dir", "DIR", o.urlDir, "Offers :url for the files in this folder");
    flags.number("--history", o.history, 1, 1'000'000, "Commits kept in the history");
}

void describeClients(Flags& flags, Options& o) {
    flags.text("--socket", "PATH", o.socket, "NETCONF on this Unix socket");
    flags.text("--socket-mode", "MODE", o.socketMode, "Its permissions");
    flags.text("--address", "A", o.address, "The address of the SSH and TLS listeners");
    flags.number("--port", o.port, 1, lastPort, "NETCONF over SSH on this port");
    flags.text("--authorized-keys", "DIR", o.authorizedKeys,
               "Holds an authorized_keys file for each user, named after the user");
    flags.text("--passwords", "FILE", o.passwords,
               "Lines of user:crypt-hash, for SSH, HTTPS and gNMI");
    flags.text("--host-key", "FILE", o.hostKey,
               "The SSH host key; by default one is made in the data folder");
    flags.list("--call-home", "HOST:PORT", o.callHome,
               "Connects to this client and serves SSH there");
    flags.number("--restconf-port", o.restconfPort, 1, lastPort,
                 "RESTCONF over HTTPS on this port");
    flags.number("--tls-port", o.tlsPort, 1, lastPort, "NETCONF over TLS on this port");
    flags.number("--gnmi-port", o.gnmiPort, 1, lastPort, "gNMI over TLS on this port");
    flags.text("--tls-cert", "FILE", o.tlsCert,
               "The server's certificate chain; read again on SIGHUP");
    flags.text("--tls-key", "FILE", o.tlsKey, "Its private key");
    flags.text("--tls-client-ca", "FILE", o.tlsClientCa,
               "Admits the client certificates that these CAs sign; the common name is the user");
    flags.list("--superuser", "NAME", o.superusers, "A user exempt from access control");
    flags.text("--audit-log", "FILE", o.auditLog,
               "Where to record changes; by default audit.log in the data folder");
    flags.list("--event-stream", "NAME", o.streams, "A notification stream besides NETCONF");
    flags.seconds("--on-change-interval", o.onChangeInterval,
                  "How often state that cards do not publish is read for subscribers to changes");
}

void describeBus(Flags& flags, Options& o) {
    flags.list("--ycontrol", "ENDPOINT", o.endpoints,
               "Where sub-agents connect: ipc://PATH or tcp://ADDRESS:PORT");
    flags.text("--bus-mode", "MODE", o.busMode, "The permissions of ipc:// sockets");
    flags.text("--bus-key", "FILE", o.busKey, "The server's secret key, for tcp://");
    flags.text("--subsys-keys", "DIR", o.subsysKeys,
               "Holds ID.pub for each sub-agent; read again on SIGHUP");
    flags.bus(o.bus.heartbeatInterval, o.bus.heartbeatTimeout, o.bus.insecure);
    flags.text("--server-id", "NAME", o.serverId, "The server's name on the bus");
    flags.seconds("--subsys-timeout", o.subsysTimeout, "Time a sub-agent has for one request");
    flags.list("--require-subsystem", "ID", o.required,
               "Refuses edits to this sub-agent's share unless it is in sync");
    flags.toggle("--sil-validate-candidate", o.validateCandidate,
                 "With =false, edits of the candidate run no validate callbacks");
    flags.toggle("--sil-prio-reverse-for-deletes", o.reverseDeletes,
                 "Deletes run from the highest sil-priority down");
    flags.toggle("--sil-delete-first", o.deletesFirst,
                 "With =false, deletes are sorted by sil-priority among the other edits");
    flags.toggle("--ok-without-code", o.okWithoutCode,
                 "Answers <ok/> to an rpc or action that no sub-agent has registered");
    flags.number("--sil-getbulk-max", o.getBulkMax, 0, plenty,
                 "List entries asked for at once; 0 asks for all");
    flags.list("--library", "NAME|FILE", o.libraries, "A SIL library to host inside the server");
    flags.folders("--runpath", o.runpath, "Where to find libNAME.so");
}

void describePair(Flags& flags, Options::Pair& o) {
    flags.text("--node-id", "NAME", o.nodeId, "Makes this server one of a redundant pair");
    flags.text("--replication", "ENDPOINT", o.replication,
               "Where the other node reaches this one: ipc://PATH or tcp://ADDRESS:PORT");
    flags.list("--etcd", "URL", o.etcd, "A member of the etcd cluster that picks the active node");
    flags.text("--etcd-ca", "FILE", o.etcdCa, "The CAs that sign etcd's certificates");
    flags.text("--etcd-cert", "FILE", o.etcdCert, "This node's client certificate for etcd");
    flags.text("--etcd-key", "FILE", o.etcdKey, "Its private key");
    flags.text("--pair-name", "NAME", o.name, "Tells pairs apart that share one etcd");
    flags.number("--lease-time", o.leaseTime, 1, 600,
                 "Seconds of silence after which a node counts as lost");
    flags.text("--peer", "ENDPOINT", o.peer,
               "The other node's --replication, for a pair without etcd");
    flags.text("--on-role-change", "FILE", o.roleCommand,
               "A program to run with the argument active or standby");
}

void describeLimits(Flags& flags, Options& o) {
    flags.bytes("--max-message-size", o.maxMessageSize, "Largest request from a client");
    flags.bytes("--max-config-size", o.maxConfigSize, "Largest running configuration, as XML");
    flags.number("--max-depth", o.maxDepth, 8, 1000, "Deepest nesting in a request");
    flags.number("--max-sessions", o.maxSessions, 1, plenty,
                 "NETCONF sessions at once, SSH connections, HTTPS connections, and gNMI calls");
    flags.seconds("--login-timeout", o.loginTimeout,
                  "Time to finish an SSH login or a TLS handshake");
    flags.seconds("--request-timeout", o.requestTimeout,
                  "Time to send an HTTP request, and to leave a connection idle");
    flags.seconds("--hello-timeout", o.helloTimeout, "Time to send the NETCONF hello");
    flags.bytes("--max-session-queue", o.maxSessionQueue,
                "Unread notifications after which a subscriber is dropped");
    flags.bytes("--max-bus-message-size", o.bus.maxMessageBytes,
                "Largest message from a sub-agent");
    flags.bytes("--max-subsys-queue", o.bus.maxQueuedBytes,
                "Unsent output after which a sub-agent is out of sync");
    flags.number("--max-subsystems", o.maxSubsystems, 1, plenty, "Sub-agents known at once");
    flags.number("--max-notification-rate", o.maxNotificationRate, 1, plenty,
                 "Notifications each second from one sub-agent");
    flags.number("--notification-log", o.notificationLog, 1, plenty,
                 "Notifications kept for replay");
    flags.number("--max-xpath-steps", o.maxXPathSteps, 100, plenty,
                 "Work allowed for one XPath filter");
    flags.number("--max-state-entries", o.maxStateEntries, 1, plenty,
                 "List entries from sub-agents in one read");
    flags.number("--max-subscriptions", o.maxSubscriptions, 1, plenty,
                 "Subscriptions of YANG-Push and gNMI at once");
    flags.seconds("--min-sample-interval", o.minSampleInterval,
                  "Shortest period of a subscription");
    flags.logLevel(o.logLevel);
}

void require(bool holds, const std::string& message) {
    if (!holds) throw base::Error(ErrorTag::InvalidValue, message);
}

void checkPair(const Options::Pair& o) {
    if (o.nodeId.empty()) {
        return require(
            o.etcd.empty() && o.replication.empty() && o.peer.empty() && o.roleCommand.empty(),
            "--etcd, --replication, --peer and --on-role-change need --node-id");
    }
    for (const auto& name : {o.nodeId, o.name})
        require(base::isName(name), base::inQuotes(name) + " is not a name of up to 64 characters");
    require(!o.replication.empty(), "--node-id needs --replication");
    require(o.etcd.empty() != o.peer.empty(), "--node-id needs either --etcd or --peer");
    require(o.peer != o.replication, "--peer is the other node's --replication, not this one's");
    require(o.etcdCert.empty() == o.etcdKey.empty(), "--etcd-cert and --etcd-key go together");
    const auto isWildcard = [&](const char* any) { return o.replication.starts_with(any); };
    require(
        o.etcd.empty() || std::ranges::none_of(
                              std::array{"tcp://*:", "tcp://0.0.0.0:", "tcp://[::]:"}, isWildcard),
        "--replication needs an address of this node, since the other one connects to it");
}

}  // namespace

std::optional<int> Options::parse(int argc, char** argv) {
    Flags flags(
        "backplaned",
        "Owns the YANG datastores, speaks NETCONF, RESTCONF and gNMI, and drives the sub-agents.");
    describeData(flags, *this);
    describeClients(flags, *this);
    describeBus(flags, *this);
    describePair(flags, pair);
    describeLimits(flags, *this);
    flags.footer(
        "SIGTERM lets the open transaction end, tells the sub-agents, and stops the server.\n"
        "SIGHUP reads the bus keys and the certificates again, and reopens the audit log.");
    if (const auto status = flags.parse(argc, argv)) return status;
    require(!dataDir.empty(), "--data-dir needs a folder");
    require(maxConfigSize <= StoreFormat::maxRecordBytes,
            "--max-config-size is at most " + std::to_string(StoreFormat::maxRecordBytes >> 20U) +
                "MiB");
    require(busKey.empty() == subsysKeys.empty(), "--bus-key and --subsys-keys go together");
    require((restconfPort == 0 && tlsPort == 0) || (!tlsCert.empty() && !tlsKey.empty()),
            "--restconf-port and --tls-port need --tls-cert and --tls-key");
    require(tlsPort == 0 || !tlsClientCa.empty(), "--tls-port needs --tls-client-ca");
    require(restconfPort == 0 || !tlsClientCa.empty() || !passwords.empty(),
            "--restconf-port needs --tls-client-ca or --passwords, because nobody is admitted "
            "without a login");
    require(gnmiPort == 0 || (!tlsCert.empty() && !tlsKey.empty() &&
                              (!tlsClientCa.empty() || !passwords.empty())),
            "--gnmi-port needs --tls-cert and --tls-key, and --tls-client-ca or --passwords");
    checkPair(pair);
    require(exportFile.empty() || importFile.empty(), "give --export or --import, not both");
    for (const auto& names : {required, streams, List{serverId}}) {
        for (const auto& name : names)
            require(base::isName(name),
                    base::inQuotes(name) + " is not a name of up to 64 characters");
    }
    return std::nullopt;
}

unsigned parseMode(const std::string& text) {
    require(text.size() >= 3 && text.size() <= 4 &&
                std::ranges::all_of(text, [](char c) { return c >= '0' && c <= '7'; }),
            base::inQuotes(text) + " is not an octal mode such as 660");
    return unsigned(std::stoul(text, nullptr, 8));
}

}  // namespace backplane::server
