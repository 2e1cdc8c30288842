// switchover, promote, and the part of status that shows a pair.

#include "cli/commands/pair.hpp"

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/output/output.hpp"

namespace backplane::cli {
namespace {

constexpr std::string_view redundancyNs = "urn:backplane:redundancy";

}  // namespace

void printPair(const model::Node& redundancy) {
    std::vector<Words> rows{{"NODE", "STATE", "ENDPOINT"}};
    for (const auto& node : entriesOf(&redundancy, "node")) {
        const auto& id = node.childValue("id");
        rows.push_back({id + (id == redundancy.childValue("node-id") ? " (this)" : ""),
                        node.childValue("state"), node.childValue("endpoint")});
    }
    printTable(rows);
    const bool isSynchronized = redundancy.childValue("synchronized") == "true";
    const auto& problem = redundancy.childValue("problem");
    print(base::printable("This node is the " + redundancy.childValue("role") + ", in epoch " +
                          redundancy.childValue("epoch") + ". The pair is " +
                          (isSynchronized ? "" : "not ") + "synchronized" +
                          (problem.empty() ? "." : ": " + problem)) +
          "\n\n");
}

void switchover(Server& server, const Invocation& given) {
    const auto output =
        invoke(server, model::Path::parse(server.schema(), "/backplane-redundancy:switchover"), "",
               "handing over");
    if (!printEncoded(*output.node, given))
        hint(base::printable("Node " + output.node->childValue("active-node") + " is active."));
}

void promote(Server& server, const Invocation& given) {
    server.ask(base::xmlElement("promote", given.force ? "<force/>" : "", redundancyNs),
               "taking over");
    hint("This node is active.");
}

}  // namespace backplane::cli
