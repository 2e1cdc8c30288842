// set, delete and load.

#include <algorithm>
#include <iostream>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/commits.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/line.hpp"
#include "cli/input/phrase.hpp"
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
    if (!given.running && (given.dryRun || !given.confirm.empty()))
        throw Failure(BadUsage, "--dry-run and --confirm go with commit, or with --running");
    const auto request = [&](const std::string& parameters) {
        return xmlElement(
            "edit-config",
            xmlElement("target", given.running ? "<running/>" : "<candidate/>") +
                (given.replace ? "<default-operation>replace</default-operation>" : "") +
                xmlElement("config", config) + parameters);
    };
    if (!given.running) {
        server.ask(request(""), label);
        return hint("Changed the candidate; commit makes it running.");
    }
    const bool hasTrial = given.replace || given.dryRun;
    const auto trial =
        hasTrial ? base::xmlLeaf("config", config) + (given.replace ? "<replace/>" : "") : "";
    if (preview(server, given, trial, given.replace)) writeRunning(server, given, label, request);
}

std::string configOf(const model::Node& root) {
    std::string config;
    model::printXmlChildren(config, root, model::losslessly);
    return config;
}

bool hasSetLines(std::string_view text) {
    for (const auto& line : base::split(text.substr(0, 65536), '\n')) {
        const auto words = Line(line).words;
        if (!words.empty()) return words[0] == "set";
    }
    return base::trim(text).starts_with('#');
}

std::string readSetLines(const model::Schema& schema, const std::string& file,
                         std::string_view text) {
    model::Node root(schema.root(), nullptr);
    for (unsigned number = 1; !text.empty(); ++number) {
        const auto end = std::min(text.find('\n'), text.size() - 1) + 1;
        const Line line(text.substr(0, end));
        text.remove_prefix(end);
        if (line.words.empty()) continue;
        try {
            if (line.words[0] != "set" || line.words.size() < 2 || line.endsInQuotes)
                throw Failure(BadUsage, "it is not a whole set command");
            addPhrase(root, {}, std::span(line.words).subspan(1));
        } catch (const base::Error& error) {
            throw Failure(Refused,
                          file + ": line " + std::to_string(number) + ": " + error.message);
        }
    }
    if (root.runs().empty()) throw Failure(Refused, file + ": it has only comments");
    return configOf(root);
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
std::string readConfig(Server& server, const std::string& file) {
    const auto bytes = file == "-" ? std::string(std::istreambuf_iterator<char>(std::cin), {})
                                   : base::readFile(file);
    const auto converted = base::fromUnicode(bytes);
    const auto& plain = converted ? *converted : bytes;
    server.expectOnly(plain);
    const auto& schema = server.schema();
    if (hasSetLines(plain)) return readSetLines(schema, file, plain);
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

using Paths = std::vector<model::Path>;

/// Nothing unless each word is a whole path from the root.
Paths eachAlone(const model::Schema& schema, const Words& words) {
    Paths paths;
    try {
        for (const auto& word : words) {
            requireInstance(paths.emplace_back(readPath(schema, word, {})));
            if (!paths.back().steps.back().isComplete()) return {};
        }
    } catch (const Failure&) {
        return {};
    }
    return paths;
}

std::vector<Phrase> phrasesIn(Server& server, std::span<const std::string> rest) {
    std::vector<Phrase> phrases;
    // Words with slashes are paths of their own, unless they are keys or values.
    while (!rest.empty()) {
        const auto first = readPhrase(server.schema(), placeOf(server), rest.first(1), true);
        const bool isAlone = rest.size() > 1 && rest[0].find('/') != std::string::npos &&
                             rest[1].find('/') != std::string::npos && first.target() != nullptr &&
                             first.paths[0].steps.back().isComplete();
        const auto& phrase = phrases.emplace_back(
            readPlace(server.schema(), placeOf(server), isAlone ? rest.first(1) : rest, true));
        rest = isAlone ? rest.subspan(1) : phrase.rest;
        requireInstance(phrase.paths[0]);
    }
    return phrases;
}

/// A range may have gaps, and an edit would create the entries above what is missing.
Paths presentAmong(Server& server, const Invocation& given, Paths paths) {
    std::string filter;
    for (const auto& path : paths) filter += enclosed(path, "");
    const auto root =
        server.readSubtree(filter, given.running ? Source::Running : Source::Candidate);
    std::erase_if(paths, [&](const model::Path& path) {
        return model::Path::parse(server.schema(), path.text()).find(*root) == nullptr;
    });
    if (paths.empty()) throw Failure(Refused, "nothing in that range is configured");
    return paths;
}

Paths pathsToDelete(Server& server, const Invocation& given) {
    auto paths = placeOf(server).steps.empty() ? eachAlone(server.schema(), given.words) : Paths();
    if (!paths.empty() && !isInteractive()) return paths;
    std::vector<Phrase> phrases;
    try {
        phrases = phrasesIn(server, given.words);
    } catch (const Failure&) {
        if (paths.empty()) throw;
    }
    if (!phrases.empty() && phrases.size() < paths.size())
        throw Failure(BadUsage, "this could be one path or several; write each with slashes");
    if (!paths.empty()) return paths;
    for (const auto& phrase : phrases) {
        const bool isRange = phrase.paths.size() > 1 && phrase.paths[0].steps.back().isComplete();
        std::ranges::copy(isRange ? presentAmong(server, given, phrase.paths) : phrase.paths,
                          std::back_inserter(paths));
    }
    return paths;
}

}  // namespace

void set(Server& server, const Invocation& given) {
    model::Node root(server.schema().root(), nullptr);
    addPhrase(root, placeOf(server), given.words);
    noteSecrets(server, root);
    const auto phrase =
        readPhrase(server.schema(), placeOf(server), std::span(given.words).first(1), true);
    if (phrase.target() != nullptr && !phrase.target()->config)
        throw Failure(BadUsage, phrase.paths[0].text() + " is not configuration");
    const auto config = configOf(root);
    if (config.empty())
        throw Failure(BadUsage, given.words.back().substr(given.words.back().rfind('/') + 1) +
                                    " needs something to hold, as NAME=VALUE");
    edit(server, given, config, "setting");
}

void remove(Server& server, const Invocation& given) {
    std::string config;
    for (const auto& path : pathsToDelete(server, given)) {
        const auto& name = path.target()->name;
        if (!path.target()->config) throw Failure(BadUsage, path.text() + " is not configuration");
        if (!path.steps.back().isComplete())
            throw Failure(BadUsage, "name the entry, as in " + name + "=VALUE");
        if (path.target()->isKey) throw Failure(BadUsage, name + " is a key; delete its entry");
        config += enclosed(path, "", R"( nc:operation="delete")");
    }
    edit(server, given, config, "deleting");
}

void load(Server& server, const Invocation& given) {
    edit(server, given, readConfig(server, given.words[0]), "loading " + given.words[0]);
}

}  // namespace backplane::cli
