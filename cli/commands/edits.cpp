// get, set, delete and load.

#include <algorithm>
#include <iostream>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/arguments.hpp"
#include "cli/output/output.hpp"
#include "model/edit/directions.hpp"
#include "model/tree/anydata.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {
namespace {

using base::xmlElement;

void edit(Server& server, const Invocation& given, const std::string& config,
          const std::string& label) {
    if (!given.running && !given.comment.empty())
        throw Failure(BadUsage, "--comment goes with commit, or with --running");
    server.ask(
        xmlElement("edit-config",
                   xmlElement("target", given.running ? "<running/>" : "<candidate/>") +
                       (given.replace ? "<default-operation>replace</default-operation>" : "") +
                       xmlElement("config", config) + commentOf(given)),
        label);
    if (!given.running) hint("Changed the candidate; commit makes it running.");
}

model::Path configPath(Server& server, const std::string& text) {
    auto path = readInstance(server.schema(), text);
    if (!path.target()->config) throw Failure(BadUsage, path.text() + " is not configuration");
    return path;
}

bool hasAttributes(const model::Element& element) {
    for (const auto& child : element.children()) {
        if (child.attributes() != nullptr || hasAttributes(child)) return true;
    }
    return false;
}

/// Says in XML what the members of a JSON object say, with their repeats for the server to judge.
void appendAsXml(std::string& out, const model::Node& parent, const model::Element& object) {
    for (const auto& member : object.children()) {
        const auto& schema = model::resolveElement(parent, member);
        model::checkAttributes(parent, schema, member, false);
        if (schema.isKey || model::isNoInstance(schema, member)) continue;
        const auto node = bindShown(parent, schema, member);
        const auto* tag =
            R"( xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true")";
        model::openXml(out, *node, parent.schema().module,
                       model::markOf(*node) + (model::isTaggedAsDefault(member) ? tag : ""));
        if (!schema.isTerminal()) {
            model::printXmlChildren(out, *node, model::losslessly);
            appendAsXml(out, *node, member);
        }
        model::closeXml(out, *node);
    }
}

/// The file as the content of a <config>.
std::string readConfig(const model::Schema& schema, const std::string& file) {
    const auto bytes = file == "-" ? std::string(std::istreambuf_iterator<char>(std::cin), {})
                                   : base::readFile(file);
    try {
        const model::ConfigText text(bytes);
        // Only here can a mistake get its line. A node to be deleted need not have a valid value.
        model::Node root(schema.root(), nullptr);
        model::refuseOperations(text.config());
        if (text.config().isJson()) {
            std::string xml;
            appendAsXml(xml, root, text.config());
            return xml;
        }
        if (!hasAttributes(text.config())) bindReply(root, text.config());
        return model::contentAsXml(text.config());
    } catch (const base::Error& error) {
        throw Failure(Refused, file + ": " + error.describe());
    }
}

void getPage(Server& server, const Invocation& given, const model::Path& path, Source source,
             bool withDefaults) {
    const auto* list = path.target();
    if (list == nullptr || !list->isMultiple() || path.steps.back().isNarrowed() ||
        !std::ranges::all_of(path.parent().steps, &model::Step::isComplete))
        throw Failure(
            BadUsage,
            "--limit, --offset and --cursor need the path of one list, with the keys above it");
    std::string paging;
    for (const auto& [name, value] :
         {std::pair("limit", given.limit), {"offset", given.offset}, {"cursor", given.cursor}})
        paging += value.empty() ? "" : base::xmlLeaf(name, value);
    std::string next;
    const auto subtree =
        enclosed(path.parent(), base::xmlElement(list->name, "", list->module->ns));
    printData(*server.readPage(subtree, source, withDefaults, paging, next), given);
    if (!next.empty()) std::cerr << "There is more: --cursor " << base::printable(next) << "\n";
}

}  // namespace

void get(Server& server, const Invocation& given) {
    if (given.running && given.candidate)
        throw Failure(BadUsage, "give --running or --candidate, not both");
    const auto path = readPath(server.schema(), given.words.empty() ? "/" : given.words[0]);
    const auto* target = path.target();
    if (target != nullptr && !target->config && !target->state)
        throw Failure(BadUsage, path.text() + " is not data");
    const auto source = given.running     ? Source::Running
                        : given.candidate ? Source::Candidate
                                          : Source::WithState;
    const bool withDefaults = given.defaults || (target != nullptr && target->isTerminal());
    if (!(given.limit + given.offset + given.cursor).empty())
        return getPage(server, given, path, source, withDefaults);
    const auto root = server.read(target != nullptr ? path.text() : "", source, withDefaults);
    const bool namesOne =
        target != nullptr && (target->isTerminal() || target->presence ||
                              std::ranges::any_of(path.steps, &model::Step::isNarrowed));
    if (root->runs().empty() && namesOne)
        throw Failure(NoData, "there is no data at " + path.text());
    printData(*root, given);
}

void set(Server& server, const Invocation& given) {
    const auto path = configPath(server, given.words[0]);
    model::Node root(server.schema().root(), nullptr);
    addValues(root, path, std::span(given.words).subspan(1));
    std::string config;
    model::printXmlChildren(config, root, model::losslessly);
    if (config.empty())
        throw Failure(BadUsage, path.target()->name + " needs something to hold, as NAME=VALUE");
    edit(server, given, config, "setting");
}

void remove(Server& server, const Invocation& given) {
    std::string config;
    for (const auto& word : given.words) {
        const auto path = configPath(server, word);
        const auto& name = path.target()->name;
        if (!path.steps.back().isComplete())
            throw Failure(BadUsage, "name the entry, as in " + name + "=VALUE");
        if (path.target()->isKey) throw Failure(BadUsage, name + " is a key; delete its entry");
        config += enclosed(path, "", R"( nc:operation="delete")");
    }
    edit(server, given, config, "deleting");
}

void load(Server& server, const Invocation& given) {
    edit(server, given, readConfig(server.schema(), given.words[0]), "loading " + given.words[0]);
}

}  // namespace backplane::cli
