// A SIL library that does what the JSON file named by RECORDER says, and writes a line of JSON
// for each callback. tests/support/recorder.py describes both.

#include <backplane/sil.hpp>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <thread>

using namespace backplane;
using sil::Json;

namespace {

constexpr std::array operationNames{"create", "merge", "replace", "delete", "load"};
constexpr std::array whereNames{"unchanged", "first", "last", "after"};
constexpr std::array stageNames{"start",           "validate-complete", "apply-complete",
                                "commit-complete", "rollback-complete", "complete"};

Json readJson(const std::string& file) {
    std::ifstream input(file);
    return input ? Json::parse(input) : Json::array();
}

void describe(Json& line, const sil::Context& context) {
    line["context"] = {{"id", context.transactionId},
                       {"user", context.user},
                       {"address", context.clientAddress},
                       {"target", context.target},
                       {"validate_only", context.validateOnly},
                       {"reverse", context.reverse},
                       {"replay", context.replay}};
}

Json describe(const char* call, const sil::Request& request) {
    Json line{{"call", call}, {"path", request.path()}, {"node", request.schemaPath()}};
    describe(line, request.context());
    return line;
}

Json describeEdit(const char* call, const sil::Edit& edit) {
    auto line = describe(call, edit);
    const auto position = edit.position();
    line.update({{"op", operationNames.at(std::size_t(edit.operation()))},
                 {"current", edit.current().json()},
                 {"update", edit.update().json()},
                 {"written", edit.written().json()},
                 {"where", whereNames.at(std::size_t(position.where))},
                 {"after", position.after.path()},
                 {"moved", position.moved},
                 {"priority", edit.priority()},
                 {"added", edit.addedByHook()},
                 {"children", Json::array()}});
    for (const auto& child : edit.childEdits()) {
        line["children"].push_back({operationNames.at(std::size_t(child.operation)),
                                    (child.update ? child.update : child.current).name(),
                                    child.current.json(), child.update.json()});
    }
    if (const auto* held = std::any_cast<std::string>(&edit.slot())) line["slot"] = *held;
    edit.slot() = std::string(call);
    return line;
}

class Recorder {
public:
    Recorder(sil::Module& module, std::string file)
        : module_(module), file_(std::move(file)), log_(file_ + ".calls", std::ios::app) {}

    void start() {
        const auto setup = readJson(file_);
        for (const auto& entry : setup.value("edits", Json::array())) addEdit(entry);
        for (const auto& entry : setup.value("hooks", Json::array())) addHook(entry);
        for (const std::string path : setup.value("gets", Json::array()))
            module_.onGet(path, [this](const sil::Get& get) { answer(get); });
        for (const std::string path : setup.value("calls", Json::array()))
            module_.onRpc(path, {step("check"), step("invoke"), step("post-reply")});
        for (const std::string path : setup.value("skip_leafrefs", Json::array()))
            module_.skipLeafrefValidation(path);
        for (const std::string name : setup.value("streams", Json::array())) {
            module_.onStream(name, [this](const std::string& stream, bool active) {
                note({{"call", "stream"}, {"stream", stream}, {"active", active}});
            });
        }
        if (setup.contains("change"))
            module_.onChange(setup["change"], {change("change-validate"), change("change-apply"),
                                               change("change-commit"), change("change-rollback")});
        if (setup.contains("initial")) module_.offerInitialConfig(setup["initial"]);
        for (std::size_t i = 0; i < stageNames.size() && setup.value("stages", false); ++i) {
            module_.onStage(sil::Stage(i), [this, i](const sil::Context& context) {
                Json line{{"call", stageNames.at(i)}};
                describe(line, context);
                note(line);
            });
        }
        module_.onReplayBegin([this] { note({{"call", "replay-begin"}}); });
        module_.onReplayEnd([this] { note({{"call", "replay-end"}}); });
        module_.onReady([this] { note({{"call", "ready"}}); });
        module_.onCleanup([this] { note({{"call", "cleanup"}}); });
        note({{"call", "init"}});
    }

private:
    std::function<void(const sil::Edit&)> edit(const char* call) {
        return [this, call](const sil::Edit& edit) { note(describeEdit(call, edit)); };
    }

    std::function<void(const std::vector<sil::Edit>&)> change(const char* call) {
        return [this, call](const std::vector<sil::Edit>& edits) {
            Json line{{"call", call}, {"edits", Json::array()}};
            for (const auto& one : edits)
                line["edits"].push_back(
                    {operationNames.at(std::size_t(one.operation())), one.path()});
            note(line);
        };
    }

    std::function<void(const sil::Call&)> step(const char* name) {
        return [this, name](const sil::Call& call) {
            auto line = describe(name, call);
            line["input"] = call.input().json();
            for (const auto& rule : note(line)) call.reply(rule.value("data", Json()));
        };
    }

    void addEdit(const Json& entry) {
        sil::EditHandlers handlers{edit("validate"), edit("apply"), edit("commit"),
                                   edit("rollback")};
        if (!entry.value("rollback", true)) handlers.rollback = nullptr;
        module_.onEdit(entry["path"], handlers, sil::EditStyle(entry.value("style", 3) - 1));
    }

    void addHook(const Json& entry) {
        const auto format =
            entry.value("subtree", false) ? sil::HookFormat::Subtree : sil::HookFormat::Node;
        if (entry["type"] == "set") module_.onSetHook(entry["path"], edit("set-hook"), format);
        if (entry["type"] == "post-set")
            module_.onPostSetHook(entry["path"], edit("post-set-hook"), format);
        if (entry["type"] == "transaction")
            module_.onTransactionHook(entry["path"], edit("transaction-hook"), format);
    }

    void answer(const sil::Get& get) {
        auto line = describe("get", get);
        for (const auto& child : module_.schema(get.schemaPath()).children) {
            if (get.wants(child)) line["wants"].push_back(child.substr(child.find(':') + 1));
        }
        for (const auto& match : get.matches()) line["matches"][match.name()] = match.text();
        if (!get.after().empty()) line["after"] = get.after().back().value;
        for (const auto& rule : note(line)) {
            if (rule.contains("case")) get.setActiveCase(rule["case"]);
            if (rule.contains("origin")) get.setOrigin(rule["origin"]);
            if (rule.value("more", false)) get.setMore();
            get.add(rule.value("data", Json()));
        }
    }

    /// The rules for this call. One with "once" is used up, also across restarts.
    Json rulesFor(const Json& line) {
        auto found = Json::array();
        for (const auto& rule : readJson(file_ + ".rules")) {
            auto merged = line;
            merged.merge_patch(rule["on"]);
            auto plain = Json::object();
            plain.merge_patch(line);
            auto expected = Json::object();
            expected.merge_patch(merged);
            if (expected != plain) continue;
            if (!rule.contains("once") || std::filesystem::remove(rule["once"].get<std::string>()))
                found.push_back(rule);
        }
        return found;
    }

    Json note(Json line) {
        auto rules = rulesFor(line);
        for (const auto& rule : rules) {
            for (const auto& read : rule.value("read", Json::array())) {
                line["read"].push_back(module_
                                           .read(read[0], read[1] == "running"
                                                              ? sil::Datastore::Running
                                                              : sil::Datastore::Proposed)
                                           .json());
            }
            if (rule.contains("fail")) line["failed"] = true;
        }
        line["at"] = std::chrono::steady_clock::now().time_since_epoch().count();
        log_ << line.dump() << std::endl;
        for (const auto& rule : rules) obey(rule);
        return rules;
    }

    void obey(const Json& rule) {
        if (rule.contains("signal")) std::raise(rule["signal"]);
        std::this_thread::sleep_for(std::chrono::duration<double>(rule.value("sleep", 0.0)));
        while (rule.contains("until") && !std::filesystem::exists(rule["until"].get<std::string>()))
            std::this_thread::sleep_for(std::chrono::milliseconds(5));
        for (const auto& add : rule.value("add", Json::array())) {
            module_.addEdit(add["path"], add.value("value", Json()),
                            {add.value("operation", "merge"), add.value("where", ""),
                             add.value("point", ""), add.value("skip", false)});
        }
        for (const auto& event : rule.value("notify", Json::array())) {
            std::jthread([&] {
                for (int i = 0; i < event.value("times", 1); ++i)
                    module_.notify(event["path"], event["content"], event.value("stream", ""));
            }).join();
        }
        if (rule.value("replay", false)) module_.triggerReplay();
        if (!rule.contains("fail")) return;
        const auto& failure = rule["fail"];
        if (failure.is_string()) throw std::logic_error(failure.get<std::string>());
        if (failure.is_number()) throw failure.get<int>();
        throw sil::Error(failure["message"], failure.value("tag", "operation-failed"),
                         failure.value("app_tag", ""), failure.value("path", ""));
    }

    sil::Module& module_;
    std::string file_;
    std::ofstream log_;
};

}  // namespace

BACKPLANE_SIL(sil::Module& module) {
    const auto recorder = std::make_shared<Recorder>(module, std::getenv("RECORDER"));
    recorder->start();
    module.onCleanup([recorder] {});
}
