# The operator gives these labels to all pods, and removes the cluster when the run has ended.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: lakeshore
  labels: {app.kubernetes.io/name: lakeshore}
spec:
  job:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: run
          image: lakeshore
          args: [lakeshore, run, $(CATALOG), --scheduler, "$(SCHEDULER_HOST):$(SCHEDULER_PORT)"]
          envFrom:
            - configMapRef: {name: lakeshore-settings}
            - secretRef: {name: lakeshore-store, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tls, mountPath: /etc/dask, readOnly: true}
            - {name: catalog, mountPath: /etc/lakeshore, readOnly: true}
      volumes:
        - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
        - {name: catalog, configMap: {name: lakeshore-catalog}}
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: scheduler
              image: lakeshore
              args: [dask, scheduler, --host, $(POD_IP), --port, $(SCHEDULER_PORT),
                --no-dashboard, --dashboard-address, "$(POD_IP):8787"]
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
                # The operator retires workers through this API. Dask's other pages stay off.
                - {name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES, value: "['distributed.http.scheduler.api']"}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              envFrom:
                - configMapRef: {name: lakeshore-settings}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts:
                - {name: tls, mountPath: /etc/dask, readOnly: true}
          volumes:
            - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: lakeshore, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
      worker:
        replicas: 8
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: worker
              image: lakeshore
              # The operator finds a retired worker's Deployment by the worker's name.
              # Dask's default memory limit would be the pod's, divided by the cores of the node.
              args: [dask, worker, "$(SCHEDULER_HOST):$(SCHEDULER_PORT)", --host, $(POD_IP), --nworkers, "1",
                --name, $(DASK_WORKER_NAME), --memory-limit, "1.0",
                --nthreads, "1", --death-timeout, "600", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              envFrom:
                - configMapRef: {name: lakeshore-settings}
                - secretRef: {name: lakeshore-store, optional: true}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts:
                - {name: tls, mountPath: /etc/dask, readOnly: true}
          volumes:
            - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
