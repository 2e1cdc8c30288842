#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "server/storage/store_format.hpp"
#include "ycontrol/wire/sockets.hpp"

namespace backplane::server {

/// The flags of backplaned; options.cpp describes each.
struct Options {
    using List = std::vector<std::string>;

    /// Returns an exit status if the program should end.
    std::optional<int> parse(int argc, char** argv);

    List modules, deviations, annotations, features, disabledFeatures, modpath;

    std::string dataDir;
    std::string startup;
    bool withStartup = false;
    std::string runningError = "stop";
    std::string exportFile;
    std::string importFile;
    std::string urlDir;
    std::size_t history = 1000;

    std::string socket;
    std::string socketMode = "600";
    std::string address = "127.0.0.1";
    std::size_t port = 0;
    std::string authorizedKeys;
    std::string passwords;
    std::string hostKey;
    List callHome;
    std::size_t restconfPort = 0;
    std::size_t tlsPort = 0;
    std::size_t gnmiPort = 0;
    std::string tlsCert, tlsKey, tlsClientCa;
    List superusers;
    std::string auditLog;
    List streams;
    double onChangeInterval = 1;

    List endpoints;
    std::string busMode = "600";
    ycontrol::SocketOptions bus;
    std::string busKey;
    std::string subsysKeys;
    std::string serverId = "server1";
    double subsysTimeout = 30;
    List required;
    bool validateCandidate = true;
    bool reverseDeletes = false;
    bool deletesFirst = true;
    bool okWithoutCode = false;
    std::size_t getBulkMax = 1000;
    List libraries, runpath;

    struct Pair {
        std::string nodeId;
        std::string replication;
        List etcd;
        std::string etcdCa, etcdCert, etcdKey;
        std::string name = "backplane";
        std::size_t leaseTime = 2;  ///< Seconds.
        std::string peer;
        std::string roleCommand;
    } pair;
    [[nodiscard]] std::filesystem::path hostKeyFile() const {
        return hostKey.empty() ? std::filesystem::path(dataDir) / "ssh_host_key"
                               : std::filesystem::path(hostKey);
    }
    [[nodiscard]] bool hostsLibraries() const { return !libraries.empty() || !runpath.empty(); }
    [[nodiscard]] bool isPaired() const { return !pair.nodeId.empty(); }

    std::size_t maxMessageSize = std::size_t(256) << 20U;
    std::size_t maxConfigSize = StoreFormat::maxRecordBytes;
    std::size_t maxDepth = 128;
    std::size_t maxSessions = 256;
    double loginTimeout = 60;
    double helloTimeout = 60;
    double requestTimeout = 60;
    std::size_t maxSessionQueue = std::size_t(32) << 20U;
    std::size_t maxSubsystems = 1024;
    std::size_t maxNotificationRate = 10'000;
    std::size_t notificationLog = 1000;
    std::size_t maxXPathSteps = 50'000'000;
    std::size_t maxStateEntries = 5'000'000;
    std::size_t maxSubscriptions = 256;
    double minSampleInterval = 0.1;
    std::string logLevel = "info";
};

/// Octal permissions, as chmod takes them.
[[nodiscard]] unsigned parseMode(const std::string& text);

}  // namespace backplane::server
