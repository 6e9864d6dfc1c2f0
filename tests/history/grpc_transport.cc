#include <utility>

#include "absl/strings/str_cat.h"
#include "depcache/v1/cache.grpc.pb.h"
#include "google/protobuf/util/time_util.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"
#include "tests/history/transport.h"

namespace depcache::history {
namespace {

using Stub = v1::CacheService::Stub;

std::unique_ptr<Stub> NewStub(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 200);
  return v1::CacheService::NewStub(grpc::CreateCustomChannel(
      address, grpc::InsecureChannelCredentials(), arguments));
}

void EncodeDuration(Duration span, google::protobuf::Duration* out) {
  *out = google::protobuf::util::TimeUtil::NanosecondsToDuration(span.count());
}

template <typename Request>
void AddInputs(const Call& call, Request& request) {
  request.set_key(call.name);
  for (const Input& input : call.depends_on) {
    v1::Dependency& dependency = *request.add_depends_on();
    dependency.set_key(input.key);
    dependency.set_version(input.version);
  }
}

void EncodeSet(const Call& call, v1::SetRequest& set) {
  AddInputs(call, set);
  set.set_value(call.value);
  set.mutable_tags()->Add(call.tags.begin(), call.tags.end());
  if (call.ttl != Duration::zero()) EncodeDuration(call.ttl, set.mutable_ttl());
  set.set_fill_token(call.fill_token);
  set.set_if_version(call.expected.version);
  if (call.mode == Mode::kAdd) set.set_mode(v1::SET_MODE_ADD);
  if (call.mode == Mode::kReplace) set.set_mode(v1::SET_MODE_REPLACE);
}

// Empty for the calls that are no Operation.
v1::Operation Encode(const Call& call) {
  v1::Operation op;
  switch (call.kind) {
    case Kind::kGet:
      op.mutable_get()->set_key(call.name);
      if (call.max_staleness != Duration::zero())
        EncodeDuration(call.max_staleness,
                       op.mutable_get()->mutable_max_staleness());
      break;
    case Kind::kSet:
      EncodeSet(call, *op.mutable_set());
      break;
    case Kind::kIncrement:
      op.mutable_increment()->set_key(call.name);
      op.mutable_increment()->set_delta(call.delta);
      break;
    case Kind::kDelete:
      op.mutable_delete_()->set_key(call.name);
      break;
    case Kind::kTouch:
      op.mutable_touch()->set_key(call.name);
      EncodeDuration(call.ttl, op.mutable_touch()->mutable_ttl());
      break;
    case Kind::kAddDependency:
      AddInputs(call, *op.mutable_add_dependency());
      break;
    case Kind::kAddTag:
      op.mutable_add_tag()->set_key(call.name);
      op.mutable_add_tag()->mutable_tags()->Add(call.tags.begin(),
                                                call.tags.end());
      break;
    case Kind::kInvalidateTag:
      op.mutable_invalidate_tag()->add_tags(call.name);
      EncodeDuration(call.grace, op.mutable_invalidate_tag()->mutable_grace());
      break;
    case Kind::kInvalidateNamespace:
      op.mutable_invalidate_namespace()->add_namespaces(call.name);
      EncodeDuration(call.grace,
                     op.mutable_invalidate_namespace()->mutable_grace());
      break;
    default:
      break;
  }
  return op;
}

Outcome Found(bool found) { return found ? Outcome::kOk : Outcome::kNotFound; }

Outcome OutcomeOfSet(v1::SetOutcome outcome) {
  switch (outcome) {
    case v1::SET_OUTCOME_STORED:
      return Outcome::kOk;
    case v1::SET_OUTCOME_EXISTS:
      return Outcome::kExists;
    case v1::SET_OUTCOME_NOT_FOUND:
      return Outcome::kNotFound;
    case v1::SET_OUTCOME_VERSION_MISMATCH:
      return Outcome::kMismatch;
    case v1::SET_OUTCOME_STALE_FILL:
      return Outcome::kStaleFill;
    case v1::SET_OUTCOME_DEPENDENCY_MISSING:
      return Outcome::kDependencyMissing;
    default:
      return Outcome::kUnknown;
  }
}

void DecodeError(int code, const std::string& message, Call& call) {
  if (code == grpc::NOT_FOUND &&
      (call.kind == Kind::kAddTag || call.kind == Kind::kAddDependency)) {
    call.outcome = Outcome::kNotFound;
  } else if (code == grpc::FAILED_PRECONDITION && !call.depends_on.empty()) {
    call.outcome = Outcome::kCycle;
  } else {
    call.error = absl::StrCat("status ", code, ", ", message);
  }
}

void DecodeVersion(const google::protobuf::RepeatedField<int64_t>& versions,
                   Call& call) {
  if (versions.size() != 1) return;
  call.outcome = Outcome::kOk;
  call.version = versions[0];
}

void Decode(const v1::OperationResult& result, Call& call) {
  using Result = v1::OperationResult;
  switch (result.kind_case()) {
    case Result::kGet:
      call.outcome = Found(result.get().found());
      call.value = result.get().value();
      call.version = result.get().version();
      call.stale = result.get().stale();
      call.fill_token = result.get().fill_token();
      break;
    case Result::kSet:
      call.outcome = OutcomeOfSet(result.set().outcome());
      call.version = result.set().version();
      break;
    case Result::kIncrement:
      call.outcome = Found(result.increment().found());
      if (call.ok()) call.item = result.increment().value();
      break;
    case Result::kDelete:
      call.outcome = Found(result.delete_().found());
      break;
    case Result::kTouch:
      call.outcome = Found(result.touch().found());
      break;
    case Result::kAddDependency:
    case Result::kAddTag:
      call.outcome = Outcome::kOk;
      break;
    case Result::kInvalidateTag:
      DecodeVersion(result.invalidate_tag().versions(), call);
      break;
    case Result::kInvalidateNamespace:
      DecodeVersion(result.invalidate_namespace().versions(), call);
      break;
    default:
      DecodeError(result.error().code(), result.error().message(), call);
  }
}

class UnaryTransport final : public Transport {
 public:
  UnaryTransport(const std::string& address, Timeout timeout)
      : stub_(NewStub(address)), timeout_(timeout) {}

  bool Supports(const Call&) const override { return true; }

  void Run(std::span<Call> calls) override {
    for (Call& call : calls) {
      grpc::ClientContext context;
      context.set_deadline(std::chrono::system_clock::now() + timeout_);
      const grpc::Status status = Send(&context, call);
      if (!status.ok())
        DecodeError(status.error_code(), status.error_message(), call);
      if (call.unknown()) return;
    }
  }

 private:
  grpc::Status Send(grpc::ClientContext* context, Call& call) {
    const v1::Operation op = Encode(call);
    v1::OperationResult result;
    grpc::Status status;
    switch (call.kind) {
      case Kind::kGet:
        status = stub_->Get(context, op.get(), result.mutable_get());
        break;
      case Kind::kSet:
        status = stub_->Set(context, op.set(), result.mutable_set());
        break;
      case Kind::kIncrement:
        status = stub_->Increment(context, op.increment(),
                                  result.mutable_increment());
        break;
      case Kind::kDelete:
        status = stub_->Delete(context, op.delete_(), result.mutable_delete_());
        break;
      case Kind::kTouch:
        status = stub_->Touch(context, op.touch(), result.mutable_touch());
        break;
      case Kind::kAddDependency:
        status = stub_->AddDependency(context, op.add_dependency(),
                                      result.mutable_add_dependency());
        break;
      case Kind::kAddTag:
        status = stub_->AddTag(context, op.add_tag(), result.mutable_add_tag());
        break;
      case Kind::kInvalidateTag:
        status = stub_->InvalidateTag(context, op.invalidate_tag(),
                                      result.mutable_invalidate_tag());
        break;
      case Kind::kInvalidateNamespace:
        status =
            stub_->InvalidateNamespace(context, op.invalidate_namespace(),
                                       result.mutable_invalidate_namespace());
        break;
      case Kind::kFlush:
        return Flush(context, call);
      case Kind::kTagVersion:
      case Kind::kNamespaceVersion:
        return GetVersion(context, call);
      case Kind::kWasEvicted:
        return WasEvicted(context, call);
    }
    if (status.ok()) Decode(result, call);
    return status;
  }

  grpc::Status Flush(grpc::ClientContext* context, Call& call) {
    v1::FlushResponse response;
    grpc::Status status = stub_->Flush(context, {}, &response);
    if (status.ok()) call.outcome = Outcome::kOk;
    return status;
  }

  grpc::Status GetVersion(grpc::ClientContext* context, Call& call) {
    const bool tag = call.kind == Kind::kTagVersion;
    v1::GetVersionsRequest request;
    *(tag ? request.add_tags() : request.add_namespaces()) = call.name;
    v1::GetVersionsResponse response;
    grpc::Status status = stub_->GetVersions(context, request, &response);
    DecodeVersion(tag ? response.tag_versions() : response.namespace_versions(),
                  call);
    return status;
  }

  grpc::Status WasEvicted(grpc::ClientContext* context, Call& call) {
    v1::InspectRequest request;
    request.set_key(call.name);
    v1::InspectResponse response;
    grpc::Status status = stub_->Inspect(context, request, &response);
    if (!status.ok()) return status;
    // The server's record of deaths is bounded, so it may have no reason left.
    const bool forgotten =
        response.state() == v1::KEY_STATE_ABSENT && !response.has_reason();
    call.outcome =
        Found(forgotten || response.state() == v1::KEY_STATE_EVICTED ||
              response.reason().cause() == v1::CAUSE_EVICTED);
    return status;
  }

  std::unique_ptr<Stub> stub_;
  Timeout timeout_;
};

// Asynchronous, as a blocking stream has no deadline for one message.
class PipelineTransport final : public Transport {
 public:
  PipelineTransport(const std::string& address, Timeout timeout)
      : stub_(NewStub(address)), timeout_(timeout) {}
  ~PipelineTransport() override { Close(); }

  bool Supports(const Call& call) const override {
    return call.kind <= Kind::kInvalidateNamespace;
  }

  void Run(std::span<Call> calls) override {
    v1::PipelineRequest request;
    for (const Call& call : calls) *request.add_operations() = Encode(call);
    v1::PipelineResponse response;
    if (!Exchange(request, response) ||
        response.results_size() != request.operations_size()) {
      const std::string error = Close();
      for (Call& call : calls) call.error = error;
      return;
    }
    int index = 0;
    for (Call& call : calls) Decode(response.results(index++), call);
  }

 private:
  bool Exchange(const v1::PipelineRequest& request,
                v1::PipelineResponse& response) {
    if (!stream_) {
      context_ = std::make_unique<grpc::ClientContext>();
      stream_ = stub_->AsyncPipeline(context_.get(), &queue_, this);
      if (!Await()) return false;
    }
    stream_->Write(request, this);
    if (!Await()) return false;
    stream_->Read(&response, this);
    return Await();
  }

  // Waits for the one pending step, and cancels the stream if it takes too
  // long.
  bool Await() {
    void* tag = nullptr;
    bool ok = false;
    if (queue_.AsyncNext(&tag, &ok,
                         std::chrono::system_clock::now() + timeout_) ==
        grpc::CompletionQueue::GOT_EVENT) {
      return ok;
    }
    context_->TryCancel();
    queue_.Next(&tag, &ok);
    return false;
  }

  std::string Close() {
    if (!stream_) return "";
    context_->TryCancel();
    grpc::Status status;
    stream_->Finish(&status, this);
    Await();
    stream_.reset();
    context_.reset();
    return absl::StrCat("the stream ended: ", status.error_message());
  }

  std::unique_ptr<Stub> stub_;
  Timeout timeout_;
  grpc::CompletionQueue queue_;
  std::unique_ptr<grpc::ClientContext> context_;
  std::unique_ptr<
      grpc::ClientAsyncReaderWriter<v1::PipelineRequest, v1::PipelineResponse>>
      stream_;
};

}  // namespace

std::unique_ptr<Transport> NewUnary(const std::string& address,
                                    Timeout timeout) {
  return std::make_unique<UnaryTransport>(address, timeout);
}

std::unique_ptr<Transport> NewPipeline(const std::string& address,
                                       Timeout timeout) {
  return std::make_unique<PipelineTransport>(address, timeout);
}

}  // namespace depcache::history
