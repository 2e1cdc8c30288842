#pragma once

// The order and names of each message's nodes, stated once for the codec's writer and reader.

#include "ycontrol/wire/messages.hpp"

namespace backplane::ycontrol {

/// Lets one function take a struct that is const for the writer and mutable for the reader.
template <class T, class Wanted>
concept Is = std::is_same_v<std::remove_const_t<T>, Wanted>;

void layout(auto& io, Is<Caller> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.leaf("user-id", m.user);
    io.leaf("client-addr", m.address);
}

void layout(auto& io, Is<Failure::Details> auto& m) {
    io.leaf("error-tag", m.tag);
    io.leaf("error-app-tag", m.appTag);
    io.leaf("error-path", m.path);
    io.flag("undo-failed", m.undoFailed);
}

void layout(auto& io, Is<Failure> auto& m) {
    io.required("error-number", m.number);
    io.leaf("transaction-id", m.transactionId);
    io.leaf("error-message", m.message);
    io.leaf("error-index", m.index);
    io.ours(m.ours);
}

void layout(auto& io, Is<Profile> auto& m) {
    io.leaf("agt_targ", m.target);
    io.leaf("agt_start", m.start);
    io.leaf("agt_log_level", m.logLevel);
    io.leaf("agt_subsys_timeout", m.timeout);
    io.leaf("agt_server_id", m.serverId);
    io.leaf("agt_sil_getbulk_max", m.getBulkMax);
}

void layout(auto& io, Is<model::ModuleChoice> auto& m) {
    io.required("name", m.name);
    io.leaf("revision", m.revision);
    io.list("disabled-feature", m.disabledFeatures);
    io.flag("annotation", m.hidden);
}

void layout(auto& io, Is<model::ModuleFile> auto& m) {
    io.required("name", m.name);
    io.leaf("revision", m.revision);
    io.text("text", m.text);
}

void layout(auto& io, Is<ConfigResponse::Schemas> auto& m) {
    io.leaf("fingerprint", m.fingerprint);
    io.flag("reverse-deletes", m.deletes.isReversed);
    io.flag("mixed-deletes", m.deletes.isMixed);
    io.list("loaded", m.loaded);
    io.list("implemented", m.modules.implemented);
    io.list("file", m.modules.files);
    io.leaf("store", m.store);
    io.leaf("progress-interval", m.progressInterval);
    io.leaf("epoch", m.epoch);
}

void layout(auto& io, Is<ConfigResponse> auto& m) {
    io.group("agt-profile", m.profile);
    io.list("bundle", m.bundles);
    io.list("module", m.modules);
    io.list("deviation", m.deviations);
    io.leaf("modpath", m.modpath);
    io.leaf("datapath", m.datapath);
    io.leaf("runpath", m.runpath);
    io.ours(m.ours);
}

void layout(auto& io, Is<LoadEvent> auto& m) {
    io.boolean("load", m.load, true);
    layout(io, m.config);
}

void layout(auto& io, Is<BundleLoadEvent> auto& m) {
    io.list("bundle", m.bundles);
    io.list("bundle-module", m.modules);
}

void layout(auto& io, Is<Hook> auto& m) {
    io.leaf("hook-path", m.path);
    io.oneOf("hook-format", m.format, "node subtree");
    io.oneOf("hook-type", m.type, "none set-hook post-set-hook transaction-hook");
    io.boolean("added-edit", m.addedEdit);
}

void layout(auto& io, Is<StreamCallback> auto& m) {
    io.leaf("event-stream", m.stream);
    io.flag("all-streams", m.allStreams);
}

void layout(auto& io, Is<Registration> auto& m) {
    io.required("module", m.module);
    io.list("path", m.edit1Paths);
    io.list("edit2-path", m.edit2Paths);
    io.list("edit3-path", m.edit3Paths);
    io.list("get-path", m.getPaths);
    io.list("rpc-name", m.rpcNames);
    io.list("action-path", m.actionPaths);
    io.list("post-sethook-path", m.postSetHookPaths);
    io.list("sethook-list", m.setHooks);
    io.list("transaction-hook-list", m.transactionHooks);
    io.group("stream-callback", m.streamCallback);
}

void layout(auto& io, Is<RegisterRequest::Extras> auto& m) {
    io.list("scope", m.scopes);
    io.list("skip-leafref", m.skippedLeafrefs);
    io.list("subtree-post-sethook", m.subtreePostSetHooks);
    io.list("stream", m.streams);
    io.any("initial-config", m.initialConfig);
}

void layout(auto& io, Is<RegisterRequest> auto& m) {
    layout(io, m.loaded);
    io.list("register", m.registrations);
    io.flag("transaction-start", m.system.transactionStart);
    io.flag("transaction-complete", m.system.transactionComplete);
    io.flag("validate-complete", m.system.validateComplete);
    io.flag("apply-complete", m.system.applyComplete);
    io.flag("commit-complete", m.system.commitComplete);
    io.flag("rollback-complete", m.system.rollbackComplete);
    io.ours(m.ours);
}

void layout(auto& io, Is<EditVars> auto& m) {
    io.oneOf("insert-op", m.insertOp, "none first last before after");
    io.leaf("insert-str", m.insertStr);
    io.oneOf("insert-mode", m.insertMode, "none key value point");
    io.any("insert-val", m.insertVal);
    io.leaf("sil-priority", m.priority);
    io.flag("operset", m.operationSet);
    io.flag("move", m.move);
    io.flag("skip-sil-partial", m.skipSilPartial);
}

constexpr std::string_view editOperations = "merge replace create delete load commit remove";

void layout(auto& io, Is<ChildEdit> auto& m) {
    io.oneOf("operation", m.operation, editOperations, true);
    io.group("editvars", m.vars);
    io.any("newval", m.newValue);
    io.any("curval", m.currentValue);
}

void layout(auto& io, Is<Edit::Extras> auto& m) {
    io.flag("skip-callback", m.skipCallback);
    io.leaf("wave", m.wave);
}

void layoutOfChange(auto& io, auto& m) {
    layout(io, m.hook);
    io.group("editvars", m.vars);
    io.any("newval", m.newValue);
    io.any("curval", m.currentValue);
    io.any("update", m.update);
    io.any("keys", m.keys);
    io.list("child-edit", m.childEdits);
    io.ours(m.ours);
}

void layout(auto& io, Is<Edit> auto& m) {
    io.required("id", m.id);
    io.oneOf("operation", m.operation, editOperations, true);
    io.required("path", m.path);
    layoutOfChange(io, m);
}

void layout(auto& io, Is<EditsAhead::Entry> auto& m) {
    io.leaf("id", m.givenId);
    io.oneOf("operation", m.operation, editOperations);
    io.leaf("path", m.path);
    layoutOfChange(io, m);
}

void layout(auto& io, Is<EditsAhead> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.list("edit", m.edits);
}

void layout(auto& io, Is<StartTransaction::Extras> auto& m) {
    io.flag("differences-only", m.differencesOnly);
    io.flag("in-waves", m.inWaves);
    io.flag("unchanged", m.unchanged);
}

void layout(auto& io, Is<StartTransaction> auto& m) {
    // Only this message makes user-id mandatory, so it is written even when empty.
    io.required("transaction-id", m.caller.transactionId);
    io.required("user-id", m.caller.user);
    io.leaf("client-addr", m.caller.address);
    io.required("target", m.target);
    io.boolean("validate", m.validate);
    io.boolean("reverse-edit", m.reverseEdit);
    io.boolean("load-config", m.loadConfig);
    io.boolean("is-hook-load", m.isHookLoad);
    io.boolean("is-hook-validate", m.isHookValidate);
    io.list("edit", m.edits);
    io.ours(m.ours);
}

void layout(auto& io, Is<ContinueTransaction::Extras> auto& m) { io.leaf("until", m.until); }

void layout(auto& io, Is<ContinueTransaction> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.oneOf("phase", m.phase, "apply commit rollback", true);
    io.ours(m.ours);
}

void layout(auto& io, Is<AddedEdit> auto& m) {
    io.required("path", m.path);
    io.leaf("operation", m.operation);
    io.leaf("where", m.where);
    io.leaf("point", m.point);
    io.boolean("skip-callback", m.skipCallback);
    io.any("edit", m.edit);
}

void layout(auto& io, Is<TransactionResponse::Extras> auto& m) { io.leaf("next", m.next); }

void layout(auto& io, Is<TransactionResponse> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.list("added-edit", m.addedEdits);
    io.ours(m.ours);
}

void layout(auto& io, Is<CancelTransaction> auto& m) {
    io.required("transaction-id", m.transactionId);
}

void layout(auto& io, Is<SelectNode> auto& m) {
    io.required("objname", m.name);
    io.leaf("modname", m.module);
}

void layout(auto& io, Is<GetRequest::Select> auto& m) { io.list("select-node", m.nodes); }
void layout(auto& io, Is<GetRequest::Parent> auto& m) { io.texts("key", m.keys); }
void layout(auto& io, Is<GetRequest::Extras> auto& m) {
    io.list("parent", m.parents);
    io.flag("paged", m.paged);
    io.leaf("rest", m.rest);
    io.flag("drop", m.drop);
}

void layout(auto& io, Is<GetRequest> auto& m) {
    layout(io, m.caller);
    io.leaf("flags", m.flags);
    io.leaf("max-entries", m.maxEntries);
    io.required("path", m.path);
    io.any("keys", m.keys);
    io.any("matches", m.matches);
    io.group("select-nodes", m.select);
    io.ours(m.ours);
}

void layout(auto& io, Is<GetEntry> auto& m) {
    io.any("return-keys", m.keys);
    io.any("values", m.values);
}

void layout(auto& io, Is<GetResult> auto& m) {
    io.boolean("more-data", m.moreData);
    io.boolean("match-test-done", m.matchTestDone);
    io.leaf("active-case-modname", m.activeCaseModule);
    io.leaf("active-case", m.activeCase);
    io.leaf("origin", m.origin);
    layout(io, m.one);
    io.list("entry", m.entries);
}

void layout(auto& io, Is<GetResponse::Rest> auto& m) {
    io.required("result", m.result);
    io.required("id", m.id);
}

void layout(auto& io, Is<GetResponse::Extras> auto& m) {
    io.list("result", m.results);
    io.list("rest", m.rests);
}

void layout(auto& io, Is<GetResponse> auto& m) {
    io.required("transaction-id", m.transactionId);
    layout(io, m.result);
    io.ours(m.ours);
}

void layout(auto& io, Is<Notification> auto& m) {
    io.required("module-name", m.module);
    io.required("event-name", m.name);
    io.required("event-time", m.time);
    io.leaf("stream-name", m.stream);
    io.leaf("event-path", m.path);
    io.texts("event-key", m.keys);
    io.formerly("event-key", m.keyLeafs);
    io.any("parms", m.content);
}

void layout(auto& io, Is<RpcRequest> auto& m) {
    layout(io, m.caller);
    io.required("rpc-module", m.module);
    io.required("rpc-name", m.name);
    io.any("rpc-input", m.input);
}

void layout(auto& io, Is<RpcResponse> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.anyOrFlag("rpc-output", m.output, "rpc-ok");
}

void layout(auto& io, Is<ActionRequest> auto& m) {
    layout(io, m.caller);
    io.required("path", m.path);
    io.any("keys", m.keys);
    io.any("action-input", m.input);
}

void layout(auto& io, Is<ActionResponse> auto& m) {
    io.required("transaction-id", m.transactionId);
    io.anyOrFlag("action-output", m.output, "action-ok");
}

void layout(auto& io, Is<TransactionStartHook> auto& m) {
    layout(io, m.caller);
    io.boolean("isvalidate", m.isValidate, std::nullopt);
    io.boolean("isrollback", m.isRollback, std::nullopt);
    io.boolean("isrunning", m.isRunning, std::nullopt);
}

void layout(auto& io, Is<TransactionCompleteHook> auto& m) {
    io.required("transaction-id", m.transactionId);
}

void layout(auto& io, Is<HookGetRequest> auto& m) {
    io.required("path", m.path);
    io.boolean("isrunning", m.isRunning, std::nullopt);
}

void layout(auto& io, Is<HookGetResponse> auto& m) { io.any("value", m.value); }

void layout(auto& io, Is<StreamCallbackEvent> auto& m) {
    io.leaf("event-stream", m.stream);
    io.oneOf("stream-subevent", m.subevent, "active inactive");
    io.leaf("module-name", m.module);
    io.flag("all-streams", m.allStreams);
}

void layout(auto& io, Is<CommitCompletenessHook> auto& m) {
    layout(io, m.caller);
    io.oneOf("commit-phase", m.phase, "validate apply commit rollback");
    io.oneOf("commit-type", m.commitType, "normal reply none");
}

void layout(auto& io, Is<EditRequest::Patch::Entry> auto& m) {
    io.required("edit-id", m.id);
    io.oneOf("operation", m.operation, "create delete insert merge move replace remove", true);
    io.required("target", m.target);
    io.leaf("point", m.point);
    io.oneOf("where", m.where, "before after first last");
    io.any("value", m.value);
}

void layout(auto& io, Is<EditRequest::Patch> auto& m) {
    io.required("patch-id", m.id);
    io.leaf("comment", m.comment);
    io.list("edit", m.edits);
}

void layout(auto& io, Is<EditRequest> auto& m) {
    io.required("target", m.target);
    io.oneOf("datastore", m.datastore, "running");
    io.oneOf("encoding", m.encoding, "xml");
    io.oneOf("path-format", m.pathFormat, "restconf yang-api");
    io.oneOf("edit-type", m.editType, "user system");
    io.boolean("skip-sil", m.skipSil, true);
    io.group("yang-patch", m.patch);
}

void layout(auto& io, Is<GetConfig> auto& m) {
    io.boolean("withdef", m.withDefaults);
    io.boolean("with-state", m.withState);
    io.leaf("xpath-filter", m.filter);
}

void layout(auto& io, Is<Config> auto& m) { io.content(m.data); }

void layout(auto& io, Is<SubrpcRequest> auto& m) {
    io.leaf("user-id", m.user);
    io.leaf("rpc-module", m.module);
    io.required("rpc-name", m.name);
    io.any("rpc-method", m.method);
}

void layout(auto& io, Is<SubrpcResponse> auto& m) {
    io.required("rpc-module", m.module);
    io.required("rpc-name", m.name);
    io.any("reply", m.reply);
}

template <class T>
    requires std::is_base_of_v<DbLock, T>
void layout(auto& io, T& m) {
    io.required("lock-id", m.id);
}

void layout(auto& io, Is<Piece> auto& m) {
    io.markup("text", m.text);
    io.flag("more", m.more);
}

void layout(auto& io, Is<Credit> auto& m) { io.required("bytes", m.bytes); }

void layout(auto& io, Is<Publish> auto& m) {
    io.required("path", m.path);
    io.any("value", m.value);
}

void layout(auto& io, Is<Progress> auto& m) {
    io.required("request", m.request);
    io.required("done", m.done);
    io.required("total", m.total);
}

void layout(auto& io, Is<VerifyResponse::Refused> auto& m) {
    io.text("path", m.path);
    io.text("reason", m.reason);
}

void layout(auto& io, Is<VerifyResponse> auto& m) {
    io.leaf("digest", m.digest);
    io.list("refused", m.refused);
}

template <class T>
    requires std::is_base_of_v<Epoch, T>
void layout(auto& io, T& m) {
    io.leaf("store", m.store);
    io.leaf("epoch", m.epoch);
}

void layout(auto& io, Is<Message::Sender> auto& m) {
    io.leaf("instance", m.instance);
    io.leaf("fingerprint", m.fingerprint);
    io.flag("resume", m.resume);
    io.leaf("store", m.store);
    io.flag("paced", m.paced);
    io.leaf("digest", m.digest);
}

template <class T>
    requires std::is_empty_v<T>
void layout(auto& /*io*/, T& /*m*/) {}

}  // namespace backplane::ycontrol
