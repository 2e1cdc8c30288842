// get, show and save.

#include <algorithm>
#include <iostream>

#include "base/descriptor.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/phrase.hpp"
#include "cli/output/output.hpp"
#include "cli/output/set_lines.hpp"
#include "model/syntax/indent.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {
namespace {

constexpr std::size_t pathsInOneFilter = 100;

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

std::vector<model::Path> dataPaths(Server& server, const Invocation& given) {
    auto phrase = readPlace(server.schema(), placeOf(server), given.words);
    if (!phrase.rest.empty()) throw Failure(BadUsage, "give one path");
    if (const auto* target = phrase.target();
        target != nullptr && !target->config && !target->state)
        throw Failure(BadUsage, phrase.paths[0].text() + " is not data");
    return std::move(phrase.paths);
}

model::NodePtr readAll(Server& server, const std::vector<model::Path>& paths, Source source,
                       bool withDefaults) {
    if (paths[0].steps.empty()) return server.read("", source, withDefaults);
    Words parts;
    if (paths.size() <= pathsInOneFilter) {
        for (const auto& path : paths) parts.push_back(path.text());
        return server.read(base::join(parts, " | "), source, withDefaults);
    }
    for (const auto& path : paths) {
        if (!std::ranges::all_of(path.parent().steps, &model::Step::isComplete))
            throw Failure(BadUsage, "a range this long needs every key above it");
        const auto& last = *path.target();
        parts.push_back(
            path.steps.back().isNarrowed()
                ? enclosed(path, "")
                : enclosed(path.parent(), base::xmlElement(last.name, "", last.module->ns)));
    }
    return server.readSubtree(base::join(parts, ""), source, withDefaults);
}

void printAt(Server& server, const Invocation& given, const std::vector<model::Path>& paths,
             Source source, bool withTables) {
    const auto& path = paths[0];
    const auto* target = path.target();
    const bool withDefaults =
        given.defaults || (target != nullptr && target->isTerminal() && !given.asSet);
    if (!(given.limit + given.offset + given.cursor).empty()) {
        if (paths.size() > 1)
            throw Failure(BadUsage, "--limit, --offset and --cursor take no ranges");
        return getPage(server, given, path, source, withDefaults);
    }
    const auto root = readAll(server, paths, source, withDefaults);
    const bool namesOne =
        target != nullptr && (target->isTerminal() || target->presence ||
                              std::ranges::any_of(path.steps, &model::Step::isNarrowed));
    if (root->runs().empty() && namesOne)
        throw Failure(NoData, "there is no data at " + path.text());
    given.asSet ? print(setLines(*root)) : printData(*root, given, withTables);
}

}  // namespace

void get(Server& server, const Invocation& given) {
    if (given.running && given.candidate)
        throw Failure(BadUsage, "give --running or --candidate, not both");
    const auto source = given.running     ? Source::Running
                        : given.candidate ? Source::Candidate
                                          : Source::WithState;
    printAt(server, given, dataPaths(server, given), source, isInteractive());
}

void show(Server& server, const Invocation& given) {
    if (given.state && (given.running || given.asSet))
        throw Failure(BadUsage, "--state goes with neither --running nor --set");
    if (given.asSet && (given.json || given.xml))
        throw Failure(BadUsage, "--set goes with neither --json nor --xml");
    const auto paths = dataPaths(server, given);
    const bool isState = given.state || (paths[0].target() != nullptr && paths[0].target()->state);
    printAt(server, given, paths,
            isState         ? Source::WithState
            : given.running ? Source::Running
                            : Source::Candidate,
            true);
}

void save(Server& server, const Invocation& given) {
    if (given.words.empty()) {
        if (!server.offers("startup:1.0"))
            return hint("Each commit is saved already. To write a file: save FILE");
        server.ask(
            "<copy-config><target><startup/></target><source><running/></source></copy-config>",
            "saving");
        return hint("Running is saved as startup.");
    }
    const auto& file = given.words[0];
    const auto root = server.read("", given.running ? Source::Running : Source::Candidate);
    std::string text;
    if (given.asSet) {
        text = setLines(*root);
    } else if (given.json || (!given.xml && file.ends_with(".json"))) {
        model::printJsonChildren(text, *root, model::losslessly);
    } else {
        model::printXmlChildren(text, *root, model::losslessly);
        text = model::indented(base::xmlElement("config", text, model::netconfNs), 2);
    }
    base::writeFile(file, text.ends_with('\n') ? text : text + "\n");
    hint("Saved as " + file + ".");
}

}  // namespace backplane::cli
