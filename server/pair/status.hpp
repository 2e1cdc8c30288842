#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace backplane::server {

/// /redundancy. As it is made, it is a lone server's.
struct PairStatus {
    struct Node {
        std::string id;
        std::string state;
        std::string endpoint;
    };

    [[nodiscard]] const char* role() const { return isActive ? "active" : "standby"; }
    [[nodiscard]] std::string xml() const;

    bool isActive = true;
    bool isSynchronized = false;
    std::uint32_t epoch = 0;
    bool hasEtcd = false;
    std::string problem;
    std::vector<Node> nodes;  ///< This one first.
};

}  // namespace backplane::server
