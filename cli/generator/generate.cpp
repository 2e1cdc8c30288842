// `backplane new`: writes a project, and leaves the user's files alone.

#include <algorithm>
#include <iostream>
#include <set>

#include "cli/generator/project.hpp"
#include "model/describe.hpp"
#include "model/module_chooser.hpp"
#include "model/text.hpp"
#include "ycontrol/descriptor.hpp"

namespace backplane::cli {
namespace {

namespace fs = std::filesystem;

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
        return std::isalnum(c) != 0 || std::string_view("/._-@").find(c) != std::string_view::npos;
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
    for (const auto* node : schema.nodes()) {
        if (node->module == nullptr || std::ranges::count(names, node->module->name) == 0 ||
            model::typeName(*node) != "identityref")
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
    values["hosting"] = fill(language.hosting, values);
    return {"README.md", fill(readme, values)};
}

void write(const fs::path& folder, const Project& project, const Language& language) {
    auto files = language.files(project);
    files.push_back(readmeFor(project, language));
    const auto glue = folder / files[0].name;
    const auto earlierGlue = exists(glue) ? model::readFile(glue) : "";
    const bool hasGrown = std::ranges::any_of(project.stubs, [&](const Stub& stub) {
        return !mentions(earlierGlue, language.constantFor(stub));
    });
    create_directories(folder);
    for (const auto& file : files) {
        auto path = (folder / file.name).string();
        if (file.owner != File::Owner::Generator && fs::exists(path)) {
            std::cout << "Kept  " << model::printable(path) << '\n';
            if (file.owner != File::Owner::UserWithStubs || !hasGrown) continue;
            path += ".new";
        }
        ycontrol::writeFile(path, file.text, 0644);
        std::cout << "Wrote " << model::printable(path)
                  << (path.ends_with(".new") ? ", which has stubs for the new nodes\n" : "\n");
    }
}

}  // namespace

void generateProject(Server& /*server*/, const Invocation& given) {
    const auto& specs = given.words;
    const auto& modpath = given.modpath;
    model::ModuleChooser chooser(modpath);
    const auto names = chooser.add(specs);
    const auto folder = given.folder.empty() ? names[0] : given.folder;
    Project project{names[0], names[0]};
    std::ranges::replace_if(
        project.name, [](char c) { return std::isalnum(c) == 0; }, '_');
    project.prefix = fs::read_symlink("/proc/self/exe").parent_path().parent_path();
    for (const auto& spec : specs)
        project.modules.push_back(spec.find('/') != std::string::npos || spec.ends_with(".yang")
                                      ? seenFrom(folder, spec)
                                      : spec);
    for (const auto& place : modpath) project.modpath.push_back(seenFrom(folder, place));
    for (const auto& name : identityModules(*chooser.compile(), names)) {
        chooser.addModule(name);
        project.modules.push_back(name);
    }
    const auto schema = chooser.compile();
    project.stubs = stubsFor(*schema, names);
    if (project.stubs.empty())
        throw Failure(
            Refused,
            names[0] + " has no data nodes, operations or notifications to write code for");
    project.sample = sampleFor(schema, project.stubs);
    const auto& language = given.language == "cpp" ? cppLanguage : pythonLanguage;
    write(folder, project, language);
    if (!project.sample && std::ranges::any_of(project.stubs, &Stub::edits)) {
        std::cout
            << "The test makes no edit, because no valid one was found. If a mandatory leaf needs "
               "an identity of another module, such as iana-if-type, name that module too.\n";
    }
    std::cout << "Next: cd " << model::printable(shellWord(folder)) << " && " << language.steps
              << std::endl;
}

}  // namespace backplane::cli
