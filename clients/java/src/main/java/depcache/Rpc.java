package depcache;

import com.google.protobuf.Message;
import depcache.v1.AddDependencyRequest;
import depcache.v1.AddDependencyResponse;
import depcache.v1.AddTagRequest;
import depcache.v1.AddTagResponse;
import depcache.v1.BatchGetRequest;
import depcache.v1.BatchGetResponse;
import depcache.v1.BatchRequest;
import depcache.v1.BatchResponse;
import depcache.v1.CacheServiceGrpc;
import depcache.v1.DeleteRequest;
import depcache.v1.DeleteResponse;
import depcache.v1.ExtendLeaseRequest;
import depcache.v1.ExtendLeaseResponse;
import depcache.v1.FlushRequest;
import depcache.v1.FlushResponse;
import depcache.v1.GetRequest;
import depcache.v1.GetResponse;
import depcache.v1.GetSlotsRequest;
import depcache.v1.GetSlotsResponse;
import depcache.v1.GetStatsRequest;
import depcache.v1.GetStatsResponse;
import depcache.v1.GetTopRequest;
import depcache.v1.GetTopResponse;
import depcache.v1.GetVersionsRequest;
import depcache.v1.GetVersionsResponse;
import depcache.v1.IncrementRequest;
import depcache.v1.IncrementResponse;
import depcache.v1.InspectRequest;
import depcache.v1.InspectResponse;
import depcache.v1.InvalidateNamespaceRequest;
import depcache.v1.InvalidateNamespaceResponse;
import depcache.v1.InvalidateTagRequest;
import depcache.v1.InvalidateTagResponse;
import depcache.v1.ListKeysRequest;
import depcache.v1.ListKeysResponse;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import depcache.v1.QueryDimensionRequest;
import depcache.v1.QueryDimensionResponse;
import depcache.v1.ReleaseLeaseRequest;
import depcache.v1.ReleaseLeaseResponse;
import depcache.v1.SetRequest;
import depcache.v1.SetResponse;
import depcache.v1.TouchRequest;
import depcache.v1.TouchResponse;
import io.grpc.MethodDescriptor;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.function.Predicate;

/**
 * What the client knows about each RPC that is no stream. A test compares it with protos/rpcs.h.
 *
 * @param mayRepeat whether a request may be sent again when nobody knows if it has run
 * @param pack puts a request into a Pipeline message. Null for an RPC that is always sent by
 *     itself, which includes the invalidations, so that no read waits for the disk behind one
 */
record Rpc<Q extends Message, R>(
    MethodDescriptor<Q, R> method,
    Predicate<Q> mayRepeat,
    BiFunction<Operation.Builder, Q, Operation.Builder> pack,
    Function<OperationResult, R> unpack) {
  /** The server's limit on the keys, names or operations of one request. */
  static final int MAX_ITEMS = 10_000;

  static final int MAX_NAME_BYTES = 1024;
  static final int MAX_MESSAGE_BYTES = 64 << 20;

  static final Rpc<GetRequest, GetResponse> GET =
      new Rpc<>(
          CacheServiceGrpc.getGetMethod(),
          request -> !request.hasLease(),
          Operation.Builder::setGet,
          OperationResult::getGet);
  static final Rpc<BatchGetRequest, BatchGetResponse> BATCH_GET =
      new Rpc<>(
          CacheServiceGrpc.getBatchGetMethod(),
          safe(),
          Operation.Builder::setBatchGet,
          OperationResult::getBatchGet);
  static final Rpc<SetRequest, SetResponse> SET =
      new Rpc<>(
          CacheServiceGrpc.getSetMethod(),
          never(),
          Operation.Builder::setSet,
          OperationResult::getSet);
  static final Rpc<DeleteRequest, DeleteResponse> DELETE =
      new Rpc<>(
          CacheServiceGrpc.getDeleteMethod(),
          never(),
          Operation.Builder::setDelete,
          OperationResult::getDelete);
  static final Rpc<TouchRequest, TouchResponse> TOUCH =
      new Rpc<>(
          CacheServiceGrpc.getTouchMethod(),
          never(),
          Operation.Builder::setTouch,
          OperationResult::getTouch);
  static final Rpc<IncrementRequest, IncrementResponse> INCREMENT =
      new Rpc<>(
          CacheServiceGrpc.getIncrementMethod(),
          never(),
          Operation.Builder::setIncrement,
          OperationResult::getIncrement);
  static final Rpc<ReleaseLeaseRequest, ReleaseLeaseResponse> RELEASE_LEASE =
      new Rpc<>(
          CacheServiceGrpc.getReleaseLeaseMethod(),
          never(),
          Operation.Builder::setReleaseLease,
          OperationResult::getReleaseLease);
  static final Rpc<ExtendLeaseRequest, ExtendLeaseResponse> EXTEND_LEASE =
      new Rpc<>(
          CacheServiceGrpc.getExtendLeaseMethod(),
          safe(),
          Operation.Builder::setExtendLease,
          OperationResult::getExtendLease);
  static final Rpc<AddDependencyRequest, AddDependencyResponse> ADD_DEPENDENCY =
      new Rpc<>(
          CacheServiceGrpc.getAddDependencyMethod(),
          never(),
          Operation.Builder::setAddDependency,
          OperationResult::getAddDependency);
  static final Rpc<AddTagRequest, AddTagResponse> ADD_TAG =
      new Rpc<>(
          CacheServiceGrpc.getAddTagMethod(),
          never(),
          Operation.Builder::setAddTag,
          OperationResult::getAddTag);
  static final Rpc<InvalidateTagRequest, InvalidateTagResponse> INVALIDATE_TAG =
      new Rpc<>(CacheServiceGrpc.getInvalidateTagMethod(), safe(), null, null);
  static final Rpc<InvalidateNamespaceRequest, InvalidateNamespaceResponse> INVALIDATE_NAMESPACE =
      new Rpc<>(CacheServiceGrpc.getInvalidateNamespaceMethod(), safe(), null, null);
  static final Rpc<FlushRequest, FlushResponse> FLUSH =
      new Rpc<>(CacheServiceGrpc.getFlushMethod(), safe(), null, null);
  static final Rpc<GetVersionsRequest, GetVersionsResponse> GET_VERSIONS =
      new Rpc<>(CacheServiceGrpc.getGetVersionsMethod(), safe(), null, null);
  static final Rpc<QueryDimensionRequest, QueryDimensionResponse> QUERY_DIMENSION =
      new Rpc<>(CacheServiceGrpc.getQueryDimensionMethod(), safe(), null, null);
  static final Rpc<BatchRequest, BatchResponse> BATCH =
      new Rpc<>(CacheServiceGrpc.getBatchMethod(), never(), null, null);
  static final Rpc<InspectRequest, InspectResponse> INSPECT =
      new Rpc<>(CacheServiceGrpc.getInspectMethod(), safe(), null, null);
  static final Rpc<GetStatsRequest, GetStatsResponse> GET_STATS =
      new Rpc<>(CacheServiceGrpc.getGetStatsMethod(), safe(), null, null);
  static final Rpc<GetSlotsRequest, GetSlotsResponse> GET_SLOTS =
      new Rpc<>(CacheServiceGrpc.getGetSlotsMethod(), safe(), null, null);
  static final Rpc<ListKeysRequest, ListKeysResponse> LIST_KEYS =
      new Rpc<>(CacheServiceGrpc.getListKeysMethod(), safe(), null, null);
  static final Rpc<GetTopRequest, GetTopResponse> GET_TOP =
      new Rpc<>(CacheServiceGrpc.getGetTopMethod(), safe(), null, null);

  private static <Q> Predicate<Q> safe() {
    return request -> true;
  }

  private static <Q> Predicate<Q> never() {
    return request -> false;
  }
}
