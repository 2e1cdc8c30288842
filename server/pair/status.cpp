#include "server/pair/status.hpp"

#include "base/escape.hpp"

namespace backplane::server {

std::string PairStatus::xml() const {
    using base::xmlLeaf;
    auto out = xmlLeaf("role", role()) + xmlLeaf("synchronized", isSynchronized ? "true" : "false");
    if (nodes.empty()) return out;
    out += xmlLeaf("epoch", std::to_string(epoch)) + xmlLeaf("node-id", nodes[0].id) +
           xmlLeaf("arbitration", hasEtcd ? "etcd" : "manual");
    if (!problem.empty()) out += xmlLeaf("problem", problem);
    for (const auto& [id, state, endpoint] : nodes) {
        out +=
            base::xmlElement("node", xmlLeaf("id", id) + xmlLeaf("state", state) +
                                         (endpoint.empty() ? "" : xmlLeaf("endpoint", endpoint)));
    }
    return out;
}

}  // namespace backplane::server
