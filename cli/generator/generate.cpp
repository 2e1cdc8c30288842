// `backplane new`: writes a project, and leaves the user's files alone.

#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <set>

#include "base/crash_report.hpp"
#include "base/descriptor.hpp"
#include "base/text.hpp"
#include "cli/generator/project.hpp"
#include "cli/input/arguments.hpp"
#include "model/loading/module_chooser.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/path.hpp"

namespace backplane::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t manyParts = 20;

constexpr auto readme = R"md(# SIL code for @module@

Build and test:

```sh
@steps@
```

Run a server and a card:

```sh
@bin@backplaned @flags@\
    --data-dir data --socket netconf.sock --ycontrol ipc://bus.sock --superuser "$(id -un)" &
@bin@backplane-agent --subsys-id card1 --ycontrol ipc://bus.sock @hosting@ &
```
)md";

std::string shellWord(const std::string& text) {
    const auto isPlain = [](char c) {
        return std::isalnum(c) != 0 ||
               std::string_view("/._-@:,").find(c) != std::string_view::npos;
    };
    if (std::ranges::all_of(text, isPlain)) return text;
    std::string out = "'";
    for (const char c : text) out += c == '\'' ? R"('\'')" : std::string(1, c);
    return out + "'";
}

std::string seenFrom(const fs::path& folder, const std::string& file) {
    const auto path = relative(fs::absolute(file), fs::absolute(folder)).string();
    return path.starts_with("../") ? path : "./" + path;
}

/// An identity can be a value only if its module is implemented, so those that are imported
/// for that purpose are added.
Words identityModules(const model::Schema& schema, const Words& names) {
    std::set<std::string> found;
    std::set<const lysc_type*> seen;
    for (const auto* node : schema.nodes()) {
        if (node->module == nullptr || std::ranges::count(names, node->module->name) == 0 ||
            model::typeName(*node) != "identityref" || !seen.insert(node->types[0].compiled).second)
            continue;
        for (const auto& identity : model::namedValues(*node)) {
            const auto* module = schema.module(identity.substr(0, identity.find(':')));
            if (module != nullptr && !module->implemented) found.insert(module->name);
        }
    }
    return {found.begin(), found.end()};
}

bool mentions(std::string_view text, const std::string& word) {
    const auto isLetter = [&](std::size_t at) {
        return at < text.size() && (std::isalnum(text[at]) != 0 || text[at] == '_');
    };
    for (auto at = text.find(word); at != std::string_view::npos; at = text.find(word, at + 1)) {
        if (!isLetter(at - 1) && !isLetter(at + word.size())) return true;
    }
    return false;
}

File readmeFor(const Project& project, const Language& language) {
    std::map<std::string, std::string> values{
        {"module", project.module},
        {"name", project.name},
        {"steps", language.steps},
        {"bin", project.prefix == "/usr" ? "" : shellWord(project.prefix / "bin") + "/"},
        {"flags", ""}};
    for (const auto& module : project.modules)
        values["flags"] += "--module " + shellWord(module) + " ";
    for (const auto& folder : project.modpath)
        values["flags"] += "--modpath " + shellWord(folder) + " ";
    for (const auto& feature : project.features)
        values["flags"] += "--feature " + shellWord(feature) + " ";
    values["hosting"] = fill(language.hosting, values);
    return {"README.md", fill(readme, values)};
}

std::string textIn(const fs::path& file) { return exists(file) ? base::readFile(file) : ""; }

/// The reverse of Language::constantFor.
Words wordsIn(std::string_view constant) {
    const bool isCamel = constant.ends_with("Path");
    std::string spaced;
    for (const char c : constant.substr(0, constant.size() - (isCamel ? 4 : 0))) {
        if (isCamel && std::isupper(c) != 0) spaced += '_';
        spaced += char(std::tolower(c));
    }
    return base::split(spaced, '_');
}

/// Reads the constants that earlier runs wrote, for the nodes that still exist.
EarlierNames earlierNames(const fs::path& folder, const Project& project, const Language& language,
                          const model::Schema& schema) {
    Words parts{""};
    std::error_code ignored;
    for (const auto& file : fs::directory_iterator(folder / (project.name + "_parts"), ignored)) {
        const auto stem = file.path().stem().string();
        if (stem.ends_with("_glue")) parts.push_back(stem.substr(0, stem.rfind('_')));
    }
    EarlierNames names;
    for (const auto& part : parts) {
        for (const auto& line :
             base::split(textIn(folder / language.glue(project, {part}).name), '\n')) {
            const auto end = line.find(" = \"/");
            if (end == std::string::npos) continue;
            const auto start = line.rfind(' ', end - 1) + 1;
            try {
                const auto path = model::Path::parse(schema, base::split(line, '"').at(1));
                names[path.target()] = {part, wordsIn(line.substr(start, end - start))};
            } catch (const base::Error&) {
                continue;
            }
        }
    }
    return names;
}

/// Code whose glue was not kept may know a node by every step of its path.
void addFullNames(EarlierNames& names, const std::string& code, const std::vector<Stub>& stubs,
                  const Language& language) {
    for (const auto& stub : code.empty() ? std::span<const Stub>() : std::span(stubs)) {
        const auto words = fullWords(*stub.node);
        if (mentions(code, language.constantFor(words))) names.insert({stub.node, {"", words}});
    }
}

void write(const fs::path& folder, const Project& project, const Language& language) {
    const auto put = [&](const File& file, bool isTheUsers, bool hasGrown = false) {
        auto path = (folder / file.name).string();
        if (isTheUsers && fs::exists(path)) {
            std::cout << "Kept  " << base::printable(path) << '\n';
            if (!hasGrown) return;
            path += ".new";
        }
        create_directories(fs::path(path).parent_path());
        base::writeFile(path, file.text, 0644);
        std::cout << "Wrote " << base::printable(path)
                  << (path.ends_with(".new") ? ", which takes in the new nodes\n" : "\n");
    };
    bool hasNewPart = false;
    for (auto part = project.parts.rbegin(); part != project.parts.rend(); ++part) {
        const auto glue = language.glue(project, *part);
        const auto code = language.code(project, *part);
        const auto earlier = textIn(folder / glue.name);
        const bool isMain = part->name.empty();
        const bool hasGrown = std::ranges::any_of(part->stubs, [&](const Stub& stub) {
            return !mentions(earlier, language.constantFor(stub.words));
        });
        hasNewPart |= earlier.empty();
        put(glue, false);
        // A part whose code the user has deleted stays so.
        if (isMain || earlier.empty() || exists(folder / code.name))
            put(code, true, hasGrown || (isMain && hasNewPart));
    }
    for (const auto& file : language.others(project)) {
        const auto buildsParts = [&](const std::string& text) {
            return mentions(text, project.name + "_parts");
        };
        put(file, true,
            project.parts.size() > 1 && buildsParts(file.text) &&
                !buildsParts(textIn(folder / file.name)));
    }
    put(readmeFor(project, language), true);
}

model::SchemaPtr compile(const model::ModuleChooser& chooser) {
    const base::CrashReport report(STDERR_FILENO, "backplane: cannot load the modules: ");
    return chooser.compile();
}

std::vector<const model::SchemaNode*> subtreesIn(const model::Schema& schema, const Words& paths) {
    std::vector<const model::SchemaNode*> tops;
    for (const auto& text : paths) {
        const auto* node = readPath(schema, text).target();
        tops.push_back(node != nullptr ? node : &schema.root());
    }
    if (tops.empty()) tops.push_back(&schema.root());
    return tops;
}

}  // namespace

void generateProject(Server& /*server*/, const Invocation& given) {
    auto specs = given.words;
    specs.insert(specs.end(), given.modules.begin(), given.modules.end());
    if (specs.empty()) throw Failure(BadUsage, "usage: new MODULE|DIR...");
    model::ModuleChooser chooser(given.modpath);
    const auto names = chooser.add(specs);
    for (const auto& feature : given.features) chooser.enableOnly(feature);
    const auto isFolder = [&](const std::string& spec) {
        return fs::is_directory(spec) && std::ranges::count(names, spec) == 0;
    };
    Project project{isFolder(specs[0]) ? fs::canonical(specs[0]).filename().string() : names.at(0)};
    const auto folder =
        !given.folder.empty() ? given.folder : project.module + (isFolder(specs[0]) ? "-sil" : "");
    project.name = project.module;
    std::ranges::replace_if(
        project.name, [](char c) { return std::isalnum(c) == 0; }, '_');
    if (!base::isName(project.name)) project.name.insert(0, "yang_");
    if (isFolder(specs[0])) project.module = project.name;
    project.prefix = fs::read_symlink("/proc/self/exe").parent_path().parent_path();
    for (const auto& spec : specs)
        project.modules.push_back(model::isPlace(spec) || isFolder(spec) ? seenFrom(folder, spec)
                                                                         : spec);
    for (const auto& place : given.modpath) project.modpath.push_back(seenFrom(folder, place));
    project.features = given.features;
    for (const auto& name : identityModules(*compile(chooser), names)) {
        chooser.addModule(name);
        project.modules.push_back(name);
    }
    const auto schema = compile(chooser);
    const auto& language = given.language == "cpp" ? cppLanguage : pythonLanguage;
    project.parts = {{}};
    auto earlier = earlierNames(folder, project, language, *schema);
    const auto tops = subtreesIn(*schema, given.subtrees);
    const auto stubs = stubsFor(*schema, names, [&](const model::SchemaNode& node) {
        return earlier.contains(&node) ||
               std::ranges::any_of(tops, [&](const auto* top) { return top->contains(node); });
    });
    if (stubs.empty()) {
        throw Failure(
            Refused, project.module +
                         " has no data nodes, operations or notifications to write code for" +
                         (given.subtrees.empty() ? "" : " in " + base::join(given.subtrees, ", ")));
    }
    if (earlier.empty())
        addFullNames(earlier, textIn(folder / fs::path(language.code(project, {}).name)), stubs,
                     language);
    project.parts = partsFor(stubs, earlier);
    project.sample = sampleFor(schema, stubs);
    write(folder, project, language);
    if (project.parts.size() > manyParts && given.subtrees.empty())
        std::cout << "That is " << stubs.size() << " stubs. --subtree PATH writes fewer.\n";
    if (!project.sample && std::ranges::any_of(stubs, &Stub::edits)) {
        std::cout
            << "The test makes no edit, because no valid one was found. If a mandatory leaf needs "
               "an identity of another module, such as iana-if-type, name that module too.\n";
    }
    std::cout << "Next: cd " << base::printable(shellWord(folder)) << " && " << language.steps
              << std::endl;
}

}  // namespace backplane::cli
